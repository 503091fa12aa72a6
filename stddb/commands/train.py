"""``stddb train``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stddb.commands.common import TierOption
from stddb.errors import require_extra


def train(
    model_dir: Annotated[Path, Argument(help="The folder to write the model to.")],
    audio_folder: Annotated[Path, Argument(help="The recordings to learn from.")],
    transcripts: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="A table of recording_id and text; or any transcript, or a folder of them.",
        ),
    ],
    lexicon: Annotated[
        str | None,
        Option(metavar="FILE", help="Pronunciations, or 'cmudict'. Default: letters are phones."),
    ] = None,
    start_from: Annotated[
        str | None,
        Option(
            metavar="NAME_OR_DIR",
            help="A name from 'stddb models' (default base), 'none', or a folder that this made.",
        ),
    ] = None,
    minutes: Annotated[float, Option(help="How long to train.")] = 5.0,
    tier: TierOption = None,
) -> None:
    """Train a phone model for any language. Run it again to resume.

    Example: stddb train my-model recordings/ --transcripts sentences.tsv
    """
    require_extra("train", "training")
    from stddb.training.pipeline import train_model

    train_model(
        model_dir,
        audio_folder,
        transcripts,
        lexicon=lexicon,
        start_from=start_from,
        minutes=minutes,
        tiers=tier or (),
    )

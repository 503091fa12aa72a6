"""From what a user writes for a model to the model itself."""

from pathlib import Path

from stddb.acoustic import model_files
from stddb.layers.model import Model
from stddb.models import catalogue
from stddb.models.hub import UnavailableError

NO_MODEL = "none"
ModelChoice = Model | str | Path | None


def load_model(choice: ModelChoice) -> Model | None:
    """Load a folder, a name or the default. Only a plain string can be a name, or ``none``."""
    if isinstance(choice, Model):
        return choice
    if choice == NO_MODEL:
        return None
    if choice is None:
        return named_model(catalogue.DEFAULT)
    is_name = isinstance(choice, str) and choice in catalogue.MODELS
    if is_name and not Path(choice, model_files.DESCRIPTION).exists():
        return named_model(str(choice))
    return Model.from_folder(Path(choice))


def named_model(name: str) -> Model:
    try:
        return Model(catalogue.FOLDER / name, catalogue.files(name).get)
    except UnavailableError as error:
        raise UnavailableError(
            f"the model {name!r} is not ready: {error}; offline, give --model a folder from "
            f"'stddb models --fetch {name} --to DIR', or the weaker {catalogue.BUNDLED!r}"
        ) from error

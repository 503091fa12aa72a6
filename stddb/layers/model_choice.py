"""From what a user writes for a model to the model itself."""

from pathlib import Path

from stddb.acoustic import model_files
from stddb.layers.model import Model
from stddb.models import catalogue
from stddb.models.hub import UnavailableError
from stddb.runtime.progress import log

NO_MODEL = "none"
ModelChoice = Model | str | Path | None


def load_model(choice: ModelChoice) -> Model | None:
    """A folder, a name, or ``none``. Only a plain string can be a name.

    With no choice it is the default; or, if that cannot be had now, the bundled one.
    """
    if isinstance(choice, Model):
        return choice
    if choice == NO_MODEL:
        return None
    if choice is None:
        try:
            return named_model(catalogue.DEFAULT)
        except UnavailableError as error:
            log.warning(
                "%s, so the bundled model %r is used, which is weaker and knows only English; "
                "later, 'stddb reindex DB --model %s' upgrades a database",
                error,
                catalogue.BUNDLED,
                catalogue.DEFAULT,
            )
            return named_model(catalogue.BUNDLED)
    is_name = isinstance(choice, str) and choice in catalogue.MODELS
    if is_name and not Path(choice, model_files.DESCRIPTION).exists():
        return named_model(str(choice))
    return Model.from_folder(Path(choice))


def named_model(name: str) -> Model:
    try:
        return Model(catalogue.FOLDER / name, catalogue.files(name).get)
    except UnavailableError as error:
        raise UnavailableError(f"the model {name!r} is not ready: {error}") from error

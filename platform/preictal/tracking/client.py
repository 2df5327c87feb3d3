"""MLflow's client, set up for a workspace. With `serving`, this is all that imports MLflow."""

import logging
import os
import shutil
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from filelock import FileLock

from preictal.errors import InputError
from preictal.privacy import silence_telemetry
from preictal.storage.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

BUSY_S = 120  # how long to wait for another sweep's write to the same SQLite file


def import_mlflow(store: bool = False) -> None:
    silence_telemetry()
    # MLflow's own retries can create a run twice. The publisher retries instead, after looking.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "30")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
    import mlflow.entities

    if store:  # the SQLite store's modules, which otherwise load at the first write
        import mlflow.store.tracking.sqlalchemy_store  # noqa: F401

    for name in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(name).setLevel(logging.ERROR)
    logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)  # it logs the errors that it raises


def sqlite_uri(database: Path) -> str:
    """SQLAlchemy 2.1 decodes a URL's path and 2.0 does not, so it is asked which spelling gives this one."""
    from sqlalchemy.engine import make_url

    for spelling in (quote(str(database)), str(database)):
        if make_url(uri := f"sqlite:///{spelling}?timeout={BUSY_S}").database == str(database):
            return uri
    # 2.0 cannot spell a question mark, so SQLite decodes it. No slash is left for MLflow to make folders by.
    return f"sqlite:///file:{quote(str(database), safe='')}?uri=true&timeout={BUSY_S}"


def open_client(workspace: Workspace) -> "MlflowClient":
    import_mlflow()
    from mlflow import MlflowClient

    if workspace.server:
        return MlflowClient(workspace.server)
    with FileLock(workspace.folder / "mlflow.lock"):
        if not workspace.database.exists():
            _create(workspace)
        try:
            _upgrade(workspace.database)
            _relocate(workspace)
        except sqlite3.Error as error:
            raise _unusable(workspace.database, f"cannot be read ({error})") from error
        return MlflowClient(sqlite_uri(workspace.database))


def _unusable(database: Path, why: str) -> InputError:
    return InputError(
        f"The MLflow store {database} {why}. Move it away and run `preictal publish` to build it again "
        "from the sweeps' ledgers."
    )


@cache
def _schemas() -> tuple[str, ...]:
    """Every version of its tables that this MLflow knows, newest first."""
    import mlflow
    from alembic.script import ScriptDirectory

    scripts = ScriptDirectory(Path(mlflow.__file__).parent / "store" / "db_migrations")
    return tuple(script.revision for script in scripts.walk_revisions())


def _upgrade(database: Path) -> None:
    """Bring an older MLflow's tables up to date. As that cannot be resumed either, it is done on a copy."""
    with closing(sqlite3.connect(database, timeout=BUSY_S)) as db:
        found = db.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0]
        if found == _schemas()[0]:
            return
        if found not in _schemas():
            raise _unusable(database, "was written by a newer MLflow, which you could install")
        from mlflow.db import commands

        partial = database.with_name(f".mlflow-{os.urandom(4).hex()}.partial")
        try:
            with closing(sqlite3.connect(partial)) as copy:
                db.backup(copy)
            try:
                commands.main(["upgrade", sqlite_uri(partial)], standalone_mode=False)
            except Exception as error:  # whichever a migration raises
                raise _unusable(database, f"is older, and MLflow cannot upgrade it ({error})") from error
            shutil.copy2(database, database.with_name(f"{database.name}.{found}.bak"))
            partial.replace(database)
        finally:
            partial.unlink(missing_ok=True)


def _create(workspace: Workspace) -> None:
    """MLflow builds its tables in many steps and cannot resume them, so they are built aside and moved in."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    partial = workspace.folder / f".mlflow-{os.urandom(4).hex()}.partial"
    try:
        SqlAlchemyStore(sqlite_uri(partial), (workspace.mlflow_artifacts).as_uri()).engine.dispose()
        partial.replace(workspace.database)
        # MLflow keeps connections by address, and this process may hold some to a deleted store at this one.
        SqlAlchemyStore(sqlite_uri(workspace.database), workspace.mlflow_artifacts.as_uri()).engine.dispose()
    finally:
        partial.unlink(missing_ok=True)


def _relocate(workspace: Workspace) -> None:
    """MLflow stores absolute paths. Point them here again after the workspace was moved or copied."""
    here, marker = workspace.mlflow_artifacts.as_uri(), f"/{workspace.mlflow_artifacts.name}"
    with closing(sqlite3.connect(workspace.database, timeout=BUSY_S)) as db, db:
        places = [place for (place,) in db.execute("SELECT artifact_location FROM experiments")]
        for old in {place.rpartition(marker)[0] + marker for place in places if marker in place} - {here}:
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                db.execute(
                    f"UPDATE {table} SET {column} = :here || substr({column}, :length + 1) "
                    f"WHERE substr({column}, 1, :length) = :old",
                    {"here": here, "old": old, "length": len(old)},
                )

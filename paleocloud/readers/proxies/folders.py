"""A folder in a study's `path`, as the LiPD files that it holds."""

from paleocloud.messages import InputError
from paleocloud.remote import urls
from paleocloud.remote.zarr_urls import is_zarr


def is_folder(path: str) -> bool:
    if path.startswith(("http", "dataset://")):
        return False
    fs, inner = urls.locate(path)
    with urls.reading(path):
        return bool(fs.isdir(inner)) and not is_zarr(path)


def files_of(path: str) -> list[str]:
    """The files that a path, glob or folder names."""
    if not is_folder(path):
        return urls.expand([path])
    fs, inner = urls.locate(path)
    with urls.reading(path):
        names = [file[len(inner.rstrip("/")) :] for file in sorted(fs.find(inner))]
    wanted = [name for name in names if name.lower().endswith(".lpd") and not urls.is_litter(name)]
    if not wanted:
        raise InputError(
            f"{urls.file_name(path)}: this folder holds no .lpd file. Name other files with a "
            f"glob, such as {urls.file_name(path)}/*.csv."
        )
    return [path.rstrip("/") + name for name in wanted]

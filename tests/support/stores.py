def chunk_files(store, *variables):
    """Each chunk file and its identity on disk, which changes whenever it is written."""
    paths = [path for name in variables or ["*"] for path in store.glob(f"{name}/c/**/*")]
    return {
        str(path.relative_to(store)): (path.stat().st_ino, path.stat().st_mtime_ns)
        for path in paths
        if path.name.isdigit() and path.is_file()
    }

from rq import get_current_job


def record(name: str) -> str:
    get_current_job().connection.rpush("done", name)
    return name.upper()


def succeed_at_third_try() -> int:
    tries = int(get_current_job().connection.incr("tries"))
    if tries < 3:
        raise RuntimeError("not yet")
    return tries


def fail() -> None:
    raise RuntimeError("never")

"""The tasks, for the workers. As a program, it is their producer."""

import os
from typing import Any

from celery import Celery, chord

WORKERS = 2


def square(number: int) -> int:
    return number * number


def total(numbers: list[int]) -> int:
    return sum(numbers)


def succeed_at_third_try(task: Any) -> int:
    if task.request.retries < 2:
        raise task.retry(countdown=0)
    return int(task.request.retries)


app = Celery("tasks", broker=os.environ["REDIS_URL"], backend=os.environ["REDIS_URL"])
square_task = app.task(square, name="square")
total_task = app.task(total, name="total")
retried_task = app.task(succeed_at_third_try, name="succeed_at_third_try", bind=True)

if __name__ == "__main__":
    # The test ends this process if it takes too long.
    while len(app.control.ping(limit=WORKERS)) < WORKERS:
        pass
    retries = retried_task.delay().get()
    chained = (square_task.s(3) | square_task.s()).delay()
    summed = chord(square_task.s(number) for number in range(40))(total_task.s())
    print(f"retries: {retries}, chain: {chained.get()}, chord: {summed.get()}")

"""The usual recipe for loading a roster, as a yardstick: pandas, a Redis key per PEN, small inserts.

Usage: baseline.py FILE POSTGRES_URL REDIS_URL. Prints the rows loaded and the seconds taken.
"""

import sys
import time
import uuid

import pandas
import psycopg
import redis

BATCH = 100
COLUMNS = (
    "pen, full_name, father_name, mother_name, date_of_birth, gender, category, school_udise_code, "
    "current_class, section, admission_number, aadhaar, mobile, cwsn, midday_meal, free_textbooks"
)
TABLE = """
    DROP TABLE IF EXISTS roster;
    CREATE TABLE roster (
        pen text PRIMARY KEY, full_name text, father_name text, mother_name text, date_of_birth date,
        gender text, category text, school_udise_code text, current_class smallint, section text,
        admission_number text, aadhaar text, mobile text, cwsn boolean, midday_meal boolean,
        free_textbooks boolean
    );
    CREATE INDEX ON roster (school_udise_code);
    CREATE INDEX ON roster (aadhaar)
"""


def new_pen(claims: redis.Redis) -> str:
    while True:
        pen = f"UP-2026-{uuid.uuid4().hex[:8].upper()}"
        if not claims.exists(pen):
            claims.setex(pen, 600, 1)
            return pen


def load(file: str, database: psycopg.Connection, claims: redis.Redis) -> int:
    sheet = pandas.read_excel(file, dtype=str, keep_default_na=False)
    sheet["Date of Birth"] = pandas.to_datetime(sheet["Date of Birth"], format="%d/%m/%Y").dt.date
    rows = sheet.to_numpy().tolist()
    one = "(" + ", ".join(["%s"] * 16) + ")"
    for start in range(0, len(rows), BATCH):
        batch = [[new_pen(claims), *row] for row in rows[start : start + BATCH]]
        insert = f"INSERT INTO roster ({COLUMNS}) VALUES {', '.join([one] * len(batch))}"
        database.execute(insert, [value for row in batch for value in row])
    return len(rows)


def main() -> None:
    file, postgres_url, redis_url = sys.argv[1:]
    with psycopg.connect(postgres_url, autocommit=True) as database:
        database.execute(TABLE)
        started = time.perf_counter()
        rows = load(file, database, redis.Redis.from_url(redis_url))
        print(rows, time.perf_counter() - started)


if __name__ == "__main__":
    main()

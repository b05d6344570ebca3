"""Writes every kind of record through the API. All the people and schools are invented."""

import base64
import datetime
import gzip
import hmac
import subprocess
import time
import urllib.parse
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from installation import Installation, wait_until

AGRA = "09250100101"
AGRA_OTHER = "09250100102"
KOCHI = "32080100101"
CHENNAI = "33020100101"
# Not registered, so that a row for it is refused.
UNKNOWN_SCHOOL = "09250100199"
AADHAAR = ["999900010013", "999900010021", "999900010032", "999900010045"]
PASSWORD = "mango ladder violet harbour"
SCHEME = "FIXTURE"

DAY = datetime.datetime.now(datetime.UTC).date() - datetime.timedelta(days=1)
MONTH = f"{DAY:%Y-%m}"
START = DAY.year - (DAY.month < 4)
YEAR = f"{START}-{(START + 1) % 100:02}"
LAST_YEAR = f"{START - 1}-{START % 100:02}"
BORN = START - 11

HEADER = "UDISE Code,Admission No,Name,Father's Name,Mother's Name,DOB,Gender,Category,Class,Aadhaar,Mobile\n"


@dataclass
class Written:
    """The ids that the register gave."""

    pens: dict[str, str] = field(default_factory=dict)
    teachers: list[str] = field(default_factory=list)
    uploads: dict[str, str] = field(default_factory=dict)
    transfers: list[str] = field(default_factory=list)
    duplicate: int = 0
    run: str = ""
    program: dict[str, str] = field(default_factory=dict)
    totp_url: str = ""


def write_schools(site: Installation, written: Written) -> None:
    districts = "District Code,District Name\n0925,Agra\n3208,Ernakulam\n3302,Chennai\n"
    written.uploads["districts"] = site.upload("districts/bulk-upload", districts)["id"]
    schools = (
        f"UDISE Code,School Name\n{AGRA},Neem Tree School\n{AGRA_OTHER},River Bank School\n"
        f"{KOCHI},Backwater School\n{CHENNAI},Lighthouse School\n"
    )
    written.uploads["schools"] = site.upload("schools/bulk-upload", schools)["id"]
    profile = {
        "block": "North", "pincode": "282001", "management": "government", "location": "rural",
        "school_category": "upper_primary", "latitude": 27.18, "longitude": 78.02,
        "classrooms": 8, "library": False,
    }  # fmt: skip
    site.call(f"PATCH schools/{AGRA}", profile)


def write_two_years(site: Installation, written: Written) -> None:
    roster = HEADER + (
        f"{AGRA},0101,Asha Rao,Vikram Rao,Meena Rao,{BORN}-04-23,F,SC,5,{AADHAAR[0]},9000000101\n"
        f"{AGRA},0102,सूरज मुर्मू,बाबूलाल मुर्मू,सोनी मुर्मू,{BORN}-11-30,M,ST,5,,\n"
        f"{AGRA},0103,Tara Bisht,Kishan Bisht,Hema Bisht,{BORN}-03-14,F,SC,5,{AADHAAR[1]},9000000103\n"
        f"{AGRA},0104,Mohd Faizan,Mohd Irfan,Nasreen Bano,{BORN}-01-22,M,OBC,5,,9000000104\n"
        f"{AGRA},0105,Kiran Pal,Dinesh Pal,Usha Pal,{BORN}-06-19,F,GEN,5,,\n"
        f"{AGRA},0106,Bela Sen,Arun Sen,Mita Sen,{BORN}-09-27,F,SC,5,,9000000106\n"
    )
    upload = site.upload(f"students/bulk-upload?year={LAST_YEAR}", roster, f"school:{AGRA}")
    written.uploads["last year"] = upload["id"]
    rows = site.call(f"GET uploads/{upload['id']}/rows")["items"]
    names = ["verified", "repeating", "transferred", "left", "erased", "paid"]
    written.pens |= {name: row["pen"] for name, row in zip(names, rows, strict=True)}
    pens = written.pens
    outcomes = {pens["repeating"]: "repeating", pens["left"]: "left"}
    progression = {"default": "promoted", "outcomes": outcomes}
    site.call(f"POST schools/{AGRA}/progression?year={LAST_YEAR}", progression)
    area = f"year={LAST_YEAR}&area=school:{AGRA}"
    site.call(f"POST certifications?{area}")
    site.call(f"POST certifications/reopen?{area}", {"reason": "A count was in doubt."})
    site.call(f"POST certifications?{area}")
    population = f"Area,Year,Level,Boys,Girls\n0925,{YEAR},upper_primary,4,5\n"
    site.call("POST analytics/population", file=population.encode())


def create_student(site: Installation, school: str, name: str, **more: Any) -> str:
    student = {
        "full_name": name, "date_of_birth": f"{BORN}-07-15", "gender": "F",
        "school_udise_code": school, "current_class": 6, "academic_year": YEAR,
    }  # fmt: skip
    return str(site.call("POST students", student | more)["pen"])


def write_students(site: Installation, written: Written) -> None:
    pens = written.pens
    pens["every field"] = create_student(
        site, KOCHI, "Lakshmi Narayanan", father_name="S. Narayanan", mother_name="Revathi",
        guardian_name="Gopal Menon", category="OBC", section="B", admission_number="K/17",
        enrollment_date=f"{START}-04-01", udise_pen="21000000017", apaar_id="100000000017",
        aadhaar=AADHAAR[2], mobile="9000000107", cwsn=True, midday_meal=True,
        free_textbooks=False, uniform_received=True, scholarship_amount="1250.50",
    )  # fmt: skip
    site.call(f"PATCH students/{pens['every field']}", {"section": "C", "mobile": "9000000108"})
    consent = {"purpose": "contact", "by": "mother", "given": True}
    site.call(f"POST students/{pens['every field']}/consents", consent)
    pens["archived"] = create_student(site, AGRA_OTHER, "Nila Das")
    site.call(f"DELETE students/{pens['archived']}/archive")

    move = site.call(f"POST students/{pens['transferred']}/transfers", {"to_school": KOCHI})
    pens["asked for"] = create_student(site, AGRA_OTHER, "Zoya Khan", date_of_birth=f"{BORN}-02-17")
    request = {"to_school": AGRA, "date_of_birth": f"{BORN}-02-17"}
    asked = site.call(f"POST students/{pens['asked for']}/transfers", request, f"school:{AGRA}")
    written.transfers = [move["id"], asked["id"]]

    parents = {"father_name": "Suresh Yadav", "mother_name": "Kamla Yadav"}
    pens["kept"] = create_student(site, AGRA, "Pooja Yadav", **parents)
    pens["merged"] = create_student(site, AGRA_OTHER, "Puja Yadav", **parents)
    site.run("reconcile")
    (pair,) = site.call("GET duplicates")["items"]
    written.duplicate = pair["id"]
    site.call(f"POST duplicates/{pair['id']}/merge", {"keep": pens["kept"]})


def write_teachers(site: Installation, written: Written) -> None:
    staff = (
        "UDISE Code,Emp. Code,Name of Teacher,DOB,Sex,Designation,Level Taught,Subjects,Qualification,Class Teacher\n"
        f"{AGRA},T01,Savita Rawat,1984-03-21,F,Head Teacher,Upper Primary,Science,B.Ed,6\n"
        f"{AGRA},T02,Imran Siddiqui,1990-11-17,M,Assistant Teacher,Primary,Hindi,B.A.,5\n"
    )
    upload = site.upload("teachers/bulk-upload", staff)
    written.uploads["teachers"] = upload["id"]
    written.teachers = [row["id"] for row in site.call(f"GET uploads/{upload['id']}/rows")["items"]]
    stays, moves = written.teachers
    site.call(f"POST teachers/{stays}/qualifications/verify", {"title": "B.Ed"})
    site.call(f"POST teachers/{stays}/training", {"title": "First aid", "hours": 6})
    site.call(f"POST teachers/{moves}/transfers", {"to_school": KOCHI})


def write_attendance_and_meals(site: Installation, written: Written) -> None:
    marks = {written.pens["kept"]: "absent", written.pens["erased"]: "leave"}
    day = {"default": "present", "marks": marks}
    site.call(f"PUT schools/{AGRA}/attendance?date={DAY}&class=6", day)
    meals = f"UDISE Code,Date,Meals Served,Menu\n{AGRA},{DAY},3,Khichdi\n"
    written.uploads["meals"] = site.upload("meals/bulk-upload", meals)["id"]
    site.call("POST meals", {"school_udise_code": AGRA, "date": str(DAY), "meals_served": 2})


def write_scholarships(site: Installation, written: Written) -> None:
    scheme = {"code": SCHEME, "name": "For SC girls", "amount": "1500.50", "states": ["UP"]}
    site.call("POST scholarships/schemes", scheme | {"categories": ["SC"], "genders": ["F"]})
    preview = {"scheme": SCHEME, "period": YEAR}
    written.run = site.call("POST scholarships/runs", preview, f"school:{AGRA}")["id"]
    site.call(f"POST scholarships/runs/{written.run}/approve")
    paid, failed = site.call(f"GET scholarships/runs/{written.run}/payments")["items"]
    results = f"Reference,Status\n{paid['reference']},Success\n{failed['reference']},Returned\n"
    written.uploads["payments"] = site.upload("payments/bulk-upload", results)["id"]


def create_signer(folder: Path) -> None:
    """A certificate of our own, in place of UIDAI's."""
    request = (
        "req -x509 -newkey rsa:2048 -nodes -keyout signer.key -subj /CN=fixture -out signer.pem"
    )
    subprocess.run(["openssl", *request.split()], cwd=folder, check=True, capture_output=True)
    with (folder / "panjika.toml").open("a") as settings:
        settings.write("aadhaar.certificates = ['signer.pem']\n")


def write_verification(site: Installation, written: Written) -> None:
    fields = ["V2", "0", f"{AADHAAR[0][8:]}20260101", "Asha Rao", f"23-04-{BORN}", "F", "photo"]
    card = "\xff".join(fields).encode("latin-1")
    sign = ["openssl", "dgst", "-sha256", "-sign", "signer.key"]
    signature = subprocess.check_output(sign, cwd=site.folder, input=card)
    qr = str(int.from_bytes(gzip.compress(card + signature)))
    site.call("POST integrations/aadhaar/verify", {"pen": written.pens["verified"], "qr": qr})


def write_erasure(site: Installation, written: Written) -> None:
    reason = {"reason": "The parents asked."}
    erasure = site.call(f"POST students/{written.pens['erased']}/erasure", reason, f"school:{AGRA}")
    site.call(f"POST erasures/{erasure['id']}/approve")


def totp_code(url: str, steps_ahead: int) -> str:
    (secret,) = urllib.parse.parse_qs(urllib.parse.urlsplit(url).query)["secret"]
    step = int(time.time()) // 30 + steps_ahead
    key = base64.b32decode(secret + "=" * (-len(secret) % 8))
    digest = hmac.digest(key, step.to_bytes(8), "sha1")
    number = int.from_bytes(digest[digest[-1] % 16 :][:4]) % 2**31
    return f"{number % 10**6:06}"


def write_accounts(site: Installation, written: Written) -> None:
    for email, role, scope in [
        ("clerk@example.org", "data_entry", f"school:{AGRA}"),
        ("officer@example.org", "administrator", "district:0925"),
    ]:
        account = {"email": email, "name": "Invented Person", "role": role, "scope": scope}
        link = site.call("POST accounts", account)["link"]
        choice = {"token": link.split("token=")[1], "new_password": PASSWORD}
        site.call("POST auth/password-reset/confirm", choice)
    login = {"email": "officer@example.org", "password": PASSWORD}
    site.tokens["officer"] = site.call("POST auth/login", login)["access_token"]
    written.totp_url = site.call("POST auth/totp", {"password": PASSWORD}, "officer")["url"]
    site.call("POST auth/totp/confirm", {"code": totp_code(written.totp_url, 0)}, "officer")
    program = {"email": None, "name": "State MIS", "role": "viewer", "scope": "state:UP"}
    created = site.call("POST accounts", program)
    written.program = {"client_id": created["id"], "client_secret": created["client_secret"]}


def write_open_uploads(site: Installation, written: Written) -> None:
    """Uploads that someone is still to correct, confirm or map, and one that waits for a shard."""
    path = f"students/bulk-upload?year={YEAR}"
    rows = (
        f"{AGRA_OTHER},0201,Dev Joshi,Hari Joshi,Lata Joshi,{BORN}-05-21,M,GEN,6,,9000000201\n"
        f"{UNKNOWN_SCHOOL},0202,Esha Nair,Ravi Nair,Devi Nair,{BORN}-08-18,F,OBC,6,{AADHAAR[3]},9000000202\n"
    )
    written.uploads["refused row"] = site.upload(path, HEADER + rows, rejected=1)["id"]
    row = f"{AGRA_OTHER},0203,Omkar Jain,Ajay Jain,Rekha Jain,{BORN}-10-25,M,GEN,6,,\n"
    written.uploads["preview"] = site.upload(f"{path}&dry_run=true", HEADER + row)["id"]
    unclear = (
        f"UDISE Code,Name,Xq,Zz,Gender,Class\n{AGRA_OTHER},Uma Gill,{BORN}-12-13,{BORN}-12-14,F,6\n"
    )
    written.uploads["question"] = site.upload(path, unclear)["id"]

    site.wait_for_figures()
    site.sql("postgres", "ALTER DATABASE panjika_tn ALLOW_CONNECTIONS false")
    site.sql(
        "postgres",
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = 'panjika_tn'",
    )
    rows = (
        f"{AGRA_OTHER},0204,Farah Ali,Yusuf Ali,Amina Ali,{BORN}-03-29,F,OBC,6,,9000000204\n"
        f"{CHENNAI},0301,Kavin Selvam,Selvam Raju,Malar Selvam,{BORN}-05-16,M,SC,6,,9000000301\n"
    )
    unfinished = site.call(f"POST {path}", file=(HEADER + rows).encode())["id"]
    written.uploads["unfinished"] = unfinished
    wait_until(lambda: site.call(f"GET uploads/{unfinished}")["waiting_for"] == ["TN"])


def write_everything(site: Installation) -> Written:
    written = Written()
    create_signer(site.folder)
    with site.serving("api,uploads,relay,jobs"):
        for write in [
            write_schools, write_two_years, write_students, write_teachers,
            write_attendance_and_meals, write_scholarships, write_verification, write_erasure,
            write_accounts, write_open_uploads,
        ]:  # fmt: skip
            write(site, written)
    site.sql("postgres", "ALTER DATABASE panjika_tn ALLOW_CONNECTIONS true")
    return written

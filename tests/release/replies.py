"""The requests whose replies are recorded. None may depend on the date on which it is repeated."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from installation import Installation
from records import (
    AADHAAR,
    AGRA,
    AGRA_OTHER,
    BORN,
    CHENNAI,
    DAY,
    KOCHI,
    LAST_YEAR,
    MONTH,
    PASSWORD,
    UNKNOWN_SCHOOL,
    YEAR,
    Written,
    totp_code,
)

# Keys whose values are new each time. Only their types are compared.
ALWAYS_VARIES = ["as_of", "request_id"]
NEW_STUDENT = ["pen", "created_at", "updated_at"]
# `warned` counts children who are old for their class, as all of these will be one day.
NEW_RUN = ["finished_at", "warned"]


class Recorder:
    def __init__(self, site: Installation, folder: Path, written: Written) -> None:
        self.site = site
        self.folder = folder
        self.written = written
        self.exchanges: list[dict[str, Any]] = []
        self.last_upload = ""

    def record(
        self,
        request: str,
        status: int = 200,
        scope: str = "national",
        varies: Sequence[str] = (),
        save_as: str = "",
        **sent: Any,
    ) -> None:
        """`sent` is a JSON `body`, a `form`, or the name of a `file` in the fixture's folder."""
        actual = dict(sent)
        if "file" in sent:
            actual["file"] = (self.folder / sent["file"]).read_bytes()
        if sent.get("body", {}).get("code") == "{totp}":
            actual["body"] = sent["body"] | {"code": totp_code(self.written.totp_url, 1)}
        resolved = request.replace("{upload}", self.last_upload)
        reply = self.site.send(resolved, self.site.token(scope), **actual)
        if reply.status != status:
            raise RuntimeError(f"{request}: {reply.status} {reply.body!r}")
        exchange = {"request": request, "scope": scope, **sent, "status": status}
        exchange |= {"content_type": reply.content_type, "varies": [*ALWAYS_VARIES, *varies]}
        if save_as:
            (self.folder / save_as).write_bytes(reply.body)
            exchange["saved_as"] = save_as
        elif status == 202:
            # What it says depends on how soon a worker took the upload.
            self.last_upload = reply.json()["id"]
            self.site.wait_for_upload(self.last_upload)
            self.site.wait_for_figures()
        else:
            exchange["reply"] = reply.json()
        self.exchanges.append(exchange)

    def get(self, *paths: str) -> None:
        for path in paths:
            self.record(f"GET {path}")


def record_at_rest(recorder: Recorder) -> None:
    """What is read back while no upload runs."""
    get, record, written = recorder.get, recorder.record, recorder.written
    get("/.well-known/jwks.json", "districts?state=UP", "schools?state=UP", "schools?q=neem")
    get(f"schools/{AGRA}", "schools/nearby?latitude=27.18&longitude=78.02")
    get("schools/export.geojson?district=0925")

    for name, pen in written.pens.items():
        if name == "erased":
            record(f"GET students/{pen}", 410)
            continue
        get(f"students/{pen}", f"students/{pen}/history")
        record(f"GET students/{pen}/export", varies=["audit"])
    record(f"GET students/{written.pens['every field']}", 404, f"school:{AGRA}")
    get("students/21000000017", "search/students?q=100000000017")
    get("search/students?q=Laxmi+Narayanan&state=KL", "search/students?q=Suraj+Murmu&state=UP")
    get(*(f"students?school={school}" for school in [AGRA, AGRA_OTHER, KOCHI, CHENNAI]))
    record(f"GET students/export?school={KOCHI}&format=csv", save_as="roster.csv")
    record("GET students/export?district=0925&format=xlsx", save_as="roster.xlsx")
    get("transfers", *(f"transfers/{transfer}" for transfer in written.transfers))
    get(f"duplicates/{written.duplicate}", "erasures?status=done")
    get(f"certifications?year={LAST_YEAR}&area=school:{AGRA}")
    get(f"students/{written.pens['verified']}/verification")

    for year in [LAST_YEAR, YEAR]:
        get(f"analytics/school/{AGRA}/summary?year={year}")
        get(
            *(
                f"analytics/{area}/enrollment?year={year}"
                for area in ["district/0925", "state/KL", "national"]
            )
        )
    get(
        f"analytics/district/0925/dropout-rate?year={YEAR}",
        f"analytics/district/0925/dropouts?year={YEAR}",
    )
    get(f"analytics/national/states?year={YEAR}")
    for topic in ["schools", "teachers", "scholarships", "verifications"]:
        get(f"analytics/services/{topic}?area=state:UP")
    for topic in ["attendance", "meals"]:
        get(f"analytics/services/{topic}?area=state:UP&month={MONTH}")

    get(f"teachers?area=school:{AGRA}", f"teachers/{written.teachers[0]}/class")
    for teacher in written.teachers:
        get(f"teachers/{teacher}", f"teachers/{teacher}/history")
    get(f"schools/{AGRA}/attendance?month={MONTH}", f"meals?area=school:{AGRA}&month={MONTH}")
    record(f"GET meals/export?area=state:UP&date={DAY}&format=csv", save_as="meals.csv")
    run = f"scholarships/runs/{written.run}"
    get("scholarships/schemes", run, f"{run}/children", f"{run}/payments")

    get("uploads")
    for upload in written.uploads.values():
        get(f"uploads/{upload}", f"uploads/{upload}/rows")
    record(
        f"GET uploads/{written.uploads['refused row']}/result.xlsx",
        varies=["sealed_numbers"],
        save_as="result.xlsx",
    )
    get("audit?action=student.create", "audit?action=upload.send", "accounts")


def record_resumed(recorder: Recorder) -> None:
    """What follows once uploads run again: people sign in, and take up what they left."""
    get, record, written = recorder.get, recorder.record, recorder.written
    unfinished = written.uploads["unfinished"]
    record(f"GET uploads/{unfinished}", varies=["finished_at"])
    record(f"GET uploads/{unfinished}/rows", varies=["pen"])
    record(f"GET students?school={CHENNAI}", varies=NEW_STUDENT)

    record(f"POST uploads/{written.uploads['preview']}/confirm", 202)
    record("GET uploads/{upload}", varies=NEW_RUN)
    mapping = {"columns": [{"column": "C", "field": "date_of_birth"}]}
    record(f"POST uploads/{written.uploads['question']}/mapping", 202, body=mapping)
    record("GET uploads/{upload}/rows", varies=["pen"])

    school = {"udise_code": UNKNOWN_SCHOOL, "name": "Late School"}
    record("POST schools", 201, varies=["created_at", "updated_at"], body=school)
    record(f"POST students/bulk-upload?year={YEAR}", 202, file="result.xlsx")
    record("GET uploads/{upload}/rows", varies=["pen", "problems"])
    record(f"GET students?school={UNKNOWN_SCHOOL}", varies=[*NEW_STUDENT, "upload_id"])
    record(f"GET students?school={AGRA_OTHER}&sort=full_name", varies=NEW_STUDENT)
    get(f"analytics/national/enrollment?year={YEAR}")

    # The release's digest of an Aadhaar number must still be recognised.
    same_number = {
        "full_name": "Another Child", "date_of_birth": f"{BORN}-01-01", "gender": "M",
        "school_udise_code": AGRA, "current_class": 6, "academic_year": YEAR, "aadhaar": AADHAAR[0],
    }  # fmt: skip
    record("POST students", 409, body=same_number)

    token = ["access_token"]
    record(
        "POST auth/login", varies=token, body={"email": "clerk@example.org", "password": PASSWORD}
    )
    officer = {"email": "officer@example.org", "password": PASSWORD}
    record("POST auth/login", 401, body=officer)
    record("POST auth/login", varies=token, body=officer | {"code": "{totp}"})
    record(
        "POST oauth/token",
        varies=token,
        form={"grant_type": "client_credentials"} | written.program,
    )

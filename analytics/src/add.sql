INSERT INTO enrolment AS known
SELECT $1, *
FROM unnest($2::text[], $3::smallint[], $4::boolean[], $5::smallint[], $6::text[], $7::text[],
            $8::bigint[], $9::bigint[], $10::bigint[], $11::bigint[], $12::bigint[],
            $13::bigint[], $14::bigint[], $15::bigint[], $16::bigint[], $17::bigint[])
ON CONFLICT (state, district_code, academic_year, closed, class, gender, category) DO UPDATE
SET students          = known.students + excluded.students,
    cwsn              = known.cwsn + excluded.cwsn,
    midday_meal       = known.midday_meal + excluded.midday_meal,
    free_textbooks    = known.free_textbooks + excluded.free_textbooks,
    uniform_received  = known.uniform_received + excluded.uniform_received,
    with_aadhaar      = known.with_aadhaar + excluded.with_aadhaar,
    with_scholarship  = known.with_scholarship + excluded.with_scholarship,
    scholarship_paise = known.scholarship_paise + excluded.scholarship_paise,
    repeaters         = known.repeaters + excluded.repeaters,
    passed_out        = known.passed_out + excluded.passed_out

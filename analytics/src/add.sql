INSERT INTO enrolment AS known
SELECT $1, *
FROM unnest($2::text[], $3::smallint[], $4::text[], $5::text[],
            $6::bigint[], $7::bigint[], $8::bigint[], $9::bigint[],
            $10::bigint[], $11::bigint[], $12::bigint[], $13::bigint[])
ON CONFLICT (state, district_code, class, gender, category) DO UPDATE
SET students          = known.students + excluded.students,
    cwsn              = known.cwsn + excluded.cwsn,
    midday_meal       = known.midday_meal + excluded.midday_meal,
    free_textbooks    = known.free_textbooks + excluded.free_textbooks,
    uniform_received  = known.uniform_received + excluded.uniform_received,
    with_aadhaar      = known.with_aadhaar + excluded.with_aadhaar,
    with_scholarship  = known.with_scholarship + excluded.with_scholarship,
    scholarship_paise = known.scholarship_paise + excluded.scholarship_paise

INSERT INTO past_enrolments
SELECT pen, academic_year, school_udise_code, district_code, current_class, gender, category, cwsn, midday_meal,
       free_textbooks, uniform_received, has_aadhaar, scholarship_paise, repeater, closing.outcome, data_version
FROM enrolments JOIN unnest($2::text[], $3::text[]) AS closing (pen, outcome) USING (pen)
WHERE school_udise_code = $1 AND enrolments.outcome IS NULL
RETURNING *

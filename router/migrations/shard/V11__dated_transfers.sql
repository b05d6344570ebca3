-- next_class is set when the child goes straight on to the year after academic_year.
ALTER TABLE transfers ADD date date, ADD leaving_reason text, ADD next_class smallint;

-- Set on a closed year that a merge has set aside: the PEN that the merge dropped, and whether the
-- kept record was given a copy to be counted in its place.
ALTER TABLE ended_enrolments ADD merged_pen text COLLATE "C", ADD handed_over boolean;

-- Leavers whom their year does not count yet.
CREATE INDEX students_uncounted_leavers ON students (academic_year, school_udise_code)
    WHERE left_on >= make_date(academic_year, 4, 1) AND status IN ('released', 'left', 'passed_out')
      AND previous_year IS DISTINCT FROM academic_year;

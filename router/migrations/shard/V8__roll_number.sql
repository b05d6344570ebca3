ALTER TABLE students ADD roll_number text;
ALTER TABLE student_versions ADD roll_number text;
ALTER TABLE departures ADD roll_number text;

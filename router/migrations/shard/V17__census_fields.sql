-- The rest of the census's fields, and one column for those that the state defines. Fixed-width columns
-- come first, widest first, so that few bytes go to alignment. A list has commas between its items.

-- Writers lock their school first. Waiting for them here avoids a deadlock over the three tables.
LOCK schools IN EXCLUSIVE MODE;

DO $$
DECLARE
    target text;
BEGIN
    FOREACH target IN ARRAY ARRAY['students', 'student_versions', 'departures'] LOOP
        EXECUTE format(
            'ALTER TABLE %I
                ADD rte_paise bigint,
                ADD impairment_percent real,
                ADD height_cm real,
                ADD weight_kg real,
                ADD last_year_marks real,
                ADD last_year_days_attended real,
                ADD last_year_class smallint,
                ADD bpl boolean,
                ADD antyodaya boolean,
                ADD ews boolean,
                ADD indian_national boolean,
                ADD out_of_school boolean,
                ADD mainstreamed boolean,
                ADD disability_certificate boolean,
                ADD screened_sld boolean,
                ADD screened_asd boolean,
                ADD screened_adhd boolean,
                ADD gifted boolean,
                ADD olympiads boolean,
                ADD ncc_nss_scouts boolean,
                ADD uses_digital_devices boolean,
                ADD reported_repeater boolean,
                ADD rte_admitted boolean,
                ADD central_scholarship boolean,
                ADD state_scholarship boolean,
                ADD other_scholarship boolean,
                ADD transfer_certificate boolean,
                ADD name_as_on_aadhaar text,
                ADD name_in_second_script text,
                ADD aadhaar_validation text,
                ADD apaar_status text,
                ADD pincode text,
                ADD mother_tongue text,
                ADD minority text,
                ADD parents_education text,
                ADD impairment text,
                ADD cwsn_aids text,
                ADD blood_group text,
                ADD medium text,
                ADD languages text,
                ADD stream text,
                ADD subjects text,
                ADD vocational_sector text,
                ADD distance text,
                ADD last_year_status text,
                ADD last_year_result text,
                ADD previous_school_name text,
                ADD benefits text,
                ADD transfer_certificate_number text,
                ADD address_sealed bytea,
                ADD alternate_mobile_sealed bytea,
                ADD email_sealed bytea,
                ADD state_fields jsonb', target);
    END LOOP;
END $$;

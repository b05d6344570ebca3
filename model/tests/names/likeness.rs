use panjika_model::name::{Likeness, Name};

/// Checks every line of `first | second` pairs in both directions, and reports all that fail.
fn check(expected: Likeness, equal_spelling: bool, pairs: &str) {
    let wrong: Vec<String> = pairs
        .lines()
        .filter(|line| !line.trim().is_empty())
        .filter_map(|line| {
            let (a, b) = line.split_once('|').unwrap();
            let (a, b) = (Name::new(a), Name::new(b));
            let got = (a.likeness(&b), b.likeness(&a), a.spelling() == b.spelling());
            (got != (expected, expected, equal_spelling))
                .then(|| format!("{line}: {got:?}, {} | {}", a.spelling(), b.spelling()))
        })
        .collect();
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
}

#[test]
fn true_variants_share_a_spelling() {
    check(
        Likeness::Same,
        true,
        "
        ASHA  RAO. | rao, asha
        Lakshmi | Laxmi
        लक्ष्मी | Laxmi
        Mohd. Arif | Md Arif
        Mohammad Arif | Muhammed Aarif
        मो. आरिफ़ | Mohd Arif
        Pooja | Puja
        Preeti | Preety
        Geetha | Gita
        Jagannath | Jaganath
        Siddharth | Sidhdharth
        Sachchidanand | Sacchidanand
        Shweta | Sveta
        Gourav | Gaurav
        Gowri | Gauri
        सुचित्रा | Suchitra
        Soniya | Sonia
        Vijay Pandey | Vijai Pande
        Farooq | Pharuk
        Fatimah | Fatima
        Shri Ram Prasad | Late Ram Pd.
        Smt. Sunita Devi | श्रीमती सुनीता देवी
        Master Rohan | Rohan
        Km. Neha | Neha
        R.K. Sharma | RK Sharma
        आर. के. शर्मा | R K Sharma
        Maria D'Souza | Maria Dsouza
        José | Jose
        Lakṣmī | Lakshmi
        अमित सिंह | Amit Singh
        Student १२ | Student12
    ",
    );
}

#[test]
fn spaces_do_not_make_another_name() {
    check(
        Likeness::Same,
        false,
        "
        Ramkumar | Ram Kumar
        Yadav Ramkumar | Raam Kumar Yadav
        Sri Devi | Sridevi
        MS Rao | M. S. Rao
        Ram Mohan | Rammohan
        Sai Ram Krishna | Sairamkrishna
        रामकुमार | Ram Kumar
    ",
    );
}

#[test]
fn a_fuller_or_slightly_changed_name_is_close() {
    check(
        Likeness::Close,
        false,
        "
        Riya | Riya Verma
        Riya Verma | Riya Kumari Verma
        R. Verma | Riya Verma
        K. Priya | Priya Krishnan
        के. प्रिया | Priya Krishnan
        SK Sharma | Sunil Kumar Sharma
        Rahul | Rahlu
        R Ram | Ram Raj
        Ramkumar | Ram Kumar Yadav
        Sunita Verma | Sunitta Varma
        Abhishek | Abhisehk
        Deepak | Derpak
        Vikas | Bikash
        Kamla | Kamala
        Narayan | Narayana
        शिव | Shiva
        கணேஷ் | Ganesh
        عمران | Imran
        Student 12 | Student Kumar 12
    ",
    );
}

#[test]
fn twins_are_different() {
    check(
        Likeness::Different,
        false,
        "
        Riya Verma | Siya Verma
        Riya Verma | सिया वर्मा
        Amar Khan | Amir Khan
        अमर | Amir
        Rina | Rani
        Ram | Raman
        Kamal | Kamala
        Kamal | कमला
        कमल | कमला
        Arun | Varun
        Aman | Amna
        Karan | Kiran
        करण | Kiran
        Jaya | Jiya
        Meena | Mona
        Seeta | Geeta
        Ramesh | Suresh
        Mahendra | Rahendra
        Ajay | Vijay
        Anil | Sunil
        Anita | A. Nita
        S. Verma | Riya Verma
        V. Kumar | Bala Kumar
        R. K. | Ram Kumar
        Ram Kumar | Ram Prasad
        Asha |
    ",
    );
}

#[test]
fn numbers_are_significant() {
    check(
        Likeness::Different,
        false,
        "
        Student 12 | Student 13
        Student 11 | Student 1
        Student 100001 | Student 100002
        Student 1 12 | Student 11 2
        Student 12 | Student
    ",
    );
}

#[test]
fn a_title_with_no_name_after_it_is_kept() {
    assert_eq!(Name::new("Master").spelling(), "master");
    assert_eq!(Name::new("Shri K.").words().len(), 2);
    assert_eq!(Name::new("Divya Sri").words().len(), 2);
}

#[test]
fn overlong_names_that_differ_at_the_end_keep_different_spellings() {
    let spelling = |last: &str| Name::new(&format!("{}{last}", "ᱥᱟᱱ".repeat(30))).spelling();
    assert!(spelling("ᱛ").len() <= 200);
    assert_ne!(spelling("ᱛ"), spelling("ᱞ"));
}

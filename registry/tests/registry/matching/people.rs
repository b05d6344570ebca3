//! Thousands of different people, by number. The tests of `services` use them too.

const GIVEN: &str = "Anjali Bhavana Chitra Deepika Farzana Gayatri Harpreet Indira Jyotsna Kalpana Lavanya \
    Madhuri Nirmala Padmini Radhika Shabnam Tanushree Urmila Vandana Yashoda";
const MIDDLE: &str = "Bahadur Chandra Gopal Kishore Mohan Narayan Prakash Ranjan Shankar Vallabh Jagdish \
    Dinesh Hussain Tejpal Umakant Yogendra Lokesh";
const SURNAMES: &str = "Agarwal Banerjee Chauhan Deshmukh Fernandes Gaikwad Hegde Iyengar Jaiswal Kulkarni \
    Lakra Mukherjee Naidu Pandey Qureshi Rathore Saxena Tripathi Upadhyay Vishwakarma Wankhede Yadav Zaveri";

/// The lists' lengths share no factor, so the first 7,820 all differ.
pub(super) fn name(number: usize) -> String {
    let word = |list: &'static str| {
        let words = Vec::from_iter(list.split_whitespace());
        words[number % words.len()]
    };
    [GIVEN, MIDDLE, SURNAMES].map(word).join(" ")
}

/// Within the eight years up to `last_year`.
pub(super) fn birth_date(number: usize, last_year: i32) -> String {
    let last = chrono::NaiveDate::from_ymd_opt(last_year, 12, 31).unwrap();
    (last - chrono::Days::new(number as u64 * 389 % 2922)).to_string()
}

/// Two letters of the last word change places.
pub(super) fn with_typo(name: &str) -> String {
    let mut letters = Vec::from_iter(name.chars());
    let last = letters.len() - 1;
    letters.swap(last - 2, last - 1);
    letters.into_iter().collect()
}

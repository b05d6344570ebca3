use panjika_model::name::Name;

use crate::index::Index;

/// With the names of one side indexed, each `native=Latin` pair must find its other side first.
fn check(pairs: &str) {
    let (native, latin): (Vec<&str>, Vec<&str>) = pairs
        .split_whitespace()
        .map(|pair| pair.split_once('=').unwrap())
        .unzip();
    let mut wrong = Vec::new();
    for (queries, stored) in [(&native, &latin), (&latin, &native)] {
        let index = Index::new(stored.iter().copied());
        for (query, expected) in queries.iter().zip(stored) {
            if index.search(query).first() != Some(expected) {
                let spellings = [query, expected].map(|text| Name::new(text).spelling());
                wrong.push(format!("{query} does not find {expected}: {spellings:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
    for text in native {
        assert!(Name::new(text).spelling().is_ascii(), "{text}");
    }
}

#[test]
fn devanagari() {
    check(
        "लक्ष्मी=Laxmi कृष्ण=Krishna अमृता=Amruta संजय=Sanjay चंपा=Champa ज़ोया=Zoya
         ज्ञानेश्वर=Dnyaneshwar ज्ञान=Gyan चौहान=Chauhan अरोड़ा=Arora ऋषभ=Rishabh
         गौरव=Gaurav ऐश्वर्या=Aishwarya जॉन=John पाटील=Patil वैष्णवी=Vaishnavi",
    );
}

#[test]
fn bengali_and_assamese() {
    check(
        "লক্ষ্মী=Lakshmi সৌরভ=Sourav অর্ণব=Arnab বিশ্বাস=Biswas সুস্মিতা=Susmita মণ্ডল=Mondal
         প্রিয়াঙ্কা=Priyanka রায়=Roy চক্রবর্তী=Chakraborty সূর্য=Surya সত্যজিৎ=Satyajit
         ঘোষ=Ghosh বৰুৱা=Baruah গগৈ=Gogoi শইকীয়া=Saikia ভট্টাচার্য=Bhattacharya
         মুখার্জী=Mukherjee সরকার=Sarkar মনোরঞ্জন=Monoronjon",
    );
}

#[test]
fn gurmukhi() {
    check(
        "ਗੁਰਪ੍ਰੀਤ=Gurpreet ਸਿੰਘ=Singh ਕੌਰ=Kaur ਹਰਵਿੰਦਰ=Harwinder ਸਿੱਧੂ=Sidhu ਸ਼ਰਮਾ=Sharma
         ਅੰਮ੍ਰਿਤ=Amrit ਮਨਜੀਤ=Manjit ਗਿੱਲ=Gill ਸੁਖਦੇਵ=Sukhdev ਅਰੋੜਾ=Arora ਢਿੱਲੋਂ=Dhillon",
    );
}

#[test]
fn gujarati() {
    check(
        "પટેલ=Patel હાર્દિક=Hardik જિજ્ઞેશ=Jignesh શાહ=Shah ભાવના=Bhavna ઝાલા=Zala
         કૃપા=Krupa ચૌહાણ=Chauhan દેસાઈ=Desai મહેતા=Mehta ધ્રુવ=Dhruv સોલંકી=Solanki",
    );
}

#[test]
fn odia() {
    check(
        "ସାହୁ=Sahoo ମହାନ୍ତି=Mohanty ପ୍ରିୟଙ୍କା=Priyanka ବିଶ୍ୱଜିତ=Biswajit ନାୟକ=Nayak
         ସୌମ୍ୟ=Soumya ଯଶୋଦା=Yashoda ବେହେରା=Behera ପ୍ରଧାନ=Pradhan ଜଗନ୍ନାଥ=Jagannath",
    );
}

#[test]
fn tamil() {
    check(
        "லட்சுமி=Lakshmi முருகன்=Murugan கணேஷ்=Ganesh கார்த்திக்=Karthik செல்வி=Selvi
         தீபிகா=Deepika பிரியா=Priya கோவிந்தன்=Govindan தமிழரசன்=Tamilarasan எழில்=Ezhil
         சந்திரன்=Chandran பாலாஜி=Balaji வெற்றி=Vetri சங்கீதா=Sangeetha இராமன்=Raman
         கிருஷ்ணன்=Krishnan அஞ்சலி=Anjali திவ்யா=Divya பிரகாஷ்=Prakash சங்கர்=Shankar
         சுப்பிரமணியன்=Subramanian மீனாட்சி=Meenakshi ராஜேந்திரன்=Rajendran",
    );
}

#[test]
fn telugu() {
    check(
        "లక్ష్మి=Laxmi వెంకటేశ్=Venkatesh రెడ్డి=Reddy శ్రీనివాస్=Srinivas నాయుడు=Naidu
         చైతన్య=Chaitanya రావు=Rao స్వాతి=Swathi వంశీ=Vamsi సుబ్రహ్మణ్యం=Subramanyam",
    );
}

#[test]
fn kannada() {
    check(
        "ಮಂಜುನಾಥ=Manjunath ಗೌಡ=Gowda ಬಸವರಾಜ=Basavaraj ಶೆಟ್ಟಿ=Shetty ಐಶ್ವರ್ಯ=Aishwarya
         ಪುನೀತ್=Puneeth ಸಿದ್ದಪ್ಪ=Siddappa ಹೆಗಡೆ=Hegde ರಕ್ಷಿತಾ=Rakshitha ಕೃಷ್ಣ=Krishna",
    );
}

#[test]
fn malayalam() {
    check(
        "നായർ=Nair ഉണ്ണികൃഷ്ണൻ=Unnikrishnan അഞ്ജലി=Anjali ജോസഫ്=Joseph ആന്റണി=Antony
         മേനോൻ=Menon അഖിൽ=Akhil ഫാത്തിമ=Fathima വർഗീസ്=Varghese മറിയം=Mariam
         തോമസ്=Thomas മോഹന്\u{200D}=Mohan",
    );
}

#[test]
fn urdu() {
    check(
        "محمد=Mohd فاطمہ=Fatima عمران=Imran خان=Khan علی=Ali زینب=Zainab یوسف=Yusuf
         عائشہ=Ayesha سلمان=Salman انور=Anwar نور=Noor مشتاق=Mushtaq اقبال=Iqbal
         رضوان=Rizwan انصاری=Ansari قریشی=Qureshi جاوید=Javed شبنم=Shabnam",
    );
}

#[test]
fn one_indic_script_finds_another() {
    let stored = [
        "দীপিকা",
        "ਦੀਪਿਕਾ",
        "દીપિકા",
        "ଦୀପିକା",
        "தீபிகா",
        "దీపిక",
        "ದೀಪಿಕಾ",
        "ദീപിക",
    ];
    assert_eq!(Index::new(stored).search("दीपिका").len(), stored.len());
}

#[test]
fn a_script_with_no_rules_is_compared_as_written() {
    let index = Index::new(["ᱢᱩᱨᱢᱩ", "ᱥᱚᱨᱮᱱ"]);
    assert_eq!(index.search("ᱥᱚᱨᱮᱱ"), ["ᱥᱚᱨᱮᱱ"]);
}

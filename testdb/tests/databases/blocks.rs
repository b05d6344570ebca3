//! The migration that turns the first release's free text into blocks.

use panjika_testdb::TestDatabases;

const MIGRATION: &str =
    include_str!("../../../router/migrations/shard/V20__blocks_and_clusters.sql");

#[tokio::test]
async fn each_name_in_a_district_becomes_one_block() {
    let databases = TestDatabases::with_states(&["TN"]).await;

    let shard = databases.connect(crate::state("TN")).await;
    let released = "INSERT INTO schools (udise_code, district_code, block, recoded_to, name, provisional, data_version, closed)
        SELECT *, 'School', false, 1, false FROM (VALUES
            ('33130900001', '3313', 'Palani - Rural', NULL), ('33130900002', '3313', 'Palani - Rural', NULL),
            ('33131100001', '3313', 'PALANI RURAL', NULL), ('33130900003', '3313', 'Palani', NULL),
            ('33240100001', '3324', 'Palani', NULL), ('33240100002', '3324', NULL, NULL),
            ('33240100003', '3324', 'Old', '33240100001')) AS given";
    let start = MIGRATION.find("UPDATE schools SET block = NULL").unwrap();
    let end = MIGRATION.find("CALL refuse_old_writers_on").unwrap();
    shard.batch_execute(released).await.unwrap();
    shard.batch_execute(&MIGRATION[start..end]).await.unwrap();

    let read = "SELECT concat_ws(' ', block_code, block, (SELECT district_code FROM subdistricts WHERE code = schools.block_code)) AS place
                FROM schools ORDER BY udise_code";
    let rows = shard.query(read, &[]).await.unwrap();
    let rural = "331309 Palani - Rural 3313";
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| row.get::<_, &str>("place"))),
        [
            rural,
            rural,
            "33130001 Palani 3313",
            rural,
            "332401 Palani 3324",
            "",
            ""
        ]
    );
}

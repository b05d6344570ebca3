//! Writes that go on while the stream is disturbed.

use panjika_infra::sample;
use panjika_model::{SchoolCode, Year};

use crate::fixtures::text;
use crate::harness::{Client, Site};

/// Uploads that each create children, change those of the round before, and then archive one.
pub(crate) struct Traffic {
    pub(crate) client: Client,
    pub(crate) schools: Vec<SchoolCode>,
    round: usize,
}

impl Traffic {
    pub(crate) async fn new(site: &Site) -> Self {
        let mut schools = Vec::new();
        for state in ["UP", "BR", "KL", "TN"] {
            schools.extend(site.fresh_schools::<1>(state).await);
        }
        Self {
            client: site.client("national"),
            schools,
            round: 0,
        }
    }

    pub(crate) async fn round(&mut self) {
        self.round += 1;
        let rows = (self.round * 300..self.round * 300 + 600).map(|number| {
            let mut row = sample::student(number, self.schools[number % 4]);
            row[7] = (self.round % 12 + 1).to_string();
            row
        });
        // Without its year, a file that moves every class up is asked about.
        let what = format!("students?year={}", Year::current());
        let upload = self.client.upload(&what, sample::students_csv(rows)).await;
        let pen = text(&self.client.rows(&upload).await[0]["pen"]);
        self.client
            .delete(&format!("students/{pen}/archive"))
            .await
            .expect(200);
    }

    /// Rounds before, during and after a fault, which strikes while changes are on their way.
    pub(crate) async fn around(&mut self, fault: impl FnOnce() + Send) {
        self.round().await;
        std::thread::scope(|threads| {
            threads.spawn(fault);
            tokio::task::block_in_place(|| {
                tokio::runtime::Handle::current().block_on(self.round())
            });
        });
        self.round().await;
    }
}

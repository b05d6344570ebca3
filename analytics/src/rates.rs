//! The official formulas, as percentages. Each is `None` when there is nothing to divide by.

pub(crate) fn ratio(part: i64, whole: i64) -> Option<f64> {
    (whole > 0).then(|| part as f64 * 100.0 / whole as f64)
}

#[derive(Clone, Copy)]
pub(crate) struct Flow {
    pub(crate) promotion: f64,
    pub(crate) repetition: f64,
    pub(crate) dropout: f64,
}

/// `promoted` is this year's enrolment in the next classes less their repeaters, and `repeaters`
/// are this year's in the same classes. The caps absorb children who came from elsewhere.
pub(crate) fn flow(last_year: i64, promoted: i64, repeaters: i64) -> Option<Flow> {
    let promotion = ratio(promoted, last_year)?.min(100.0);
    let repetition = ratio(repeaters, last_year)?.min(100.0 - promotion);
    Some(Flow {
        promotion,
        repetition,
        dropout: 100.0 - promotion - repetition,
    })
}

/// The gender parity index: the girls' gross enrolment ratio over the boys'. Pairs are boys, girls.
pub(crate) fn parity(enrolled: [i64; 2], population: [i64; 2]) -> Option<f64> {
    Some(
        ratio(enrolled[1], population[1])?
            / ratio(enrolled[0], population[0]).filter(|boys| *boys > 0.0)?,
    )
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;
    use std::io::Write;

    use super::*;

    /// A table of published figures, with its numbers by column. `None` when the data is not there.
    fn published(name: &str) -> Option<Vec<HashMap<String, f64>>> {
        let folder =
            std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data/indicators");
        if !folder.exists() {
            let _ = writeln!(
                std::io::stderr(),
                "skipped {name}: ../shared/data is not there"
            );
            return None;
        }
        let rows = csv::Reader::from_path(folder.join(name))
            .unwrap()
            .into_deserialize::<HashMap<String, String>>();
        Some(
            rows.map(|row| {
                row.unwrap()
                    .into_iter()
                    .filter_map(|(column, text)| Some((column, text.parse().ok()?)))
                    .collect()
            })
            .collect(),
        )
    }

    #[test]
    fn the_caps_keep_the_three_rates_within_a_hundred() {
        let rates = |promoted, repeaters| {
            flow(200, promoted, repeaters)
                .map(|flow| [flow.promotion, flow.repetition, flow.dropout])
        };
        assert_eq!(
            [rates(180, 10), rates(196, 10), rates(210, 10)],
            [[90.0, 5.0, 5.0], [98.0, 2.0, 0.0], [100.0, 0.0, 0.0]].map(Some)
        );
        assert!(flow(0, 5, 0).is_none());
    }

    #[test]
    fn the_published_flow_rates_are_reproduced() {
        let Some(rows) = published("flow_rates_2019_20.csv") else {
            return;
        };
        assert_eq!(rows.len(), 260);
        for row in rows {
            let count = |column: &str| row[column] as i64;
            let promoted = count("enrol_next_grades_this_year") - count("repeaters_in_next_grades");
            let flow = flow(
                count("enrol_prev_year"),
                promoted,
                count("repeaters_in_same_grades"),
            )
            .unwrap();
            for (ours, column) in [
                (flow.promotion, "published_promotion"),
                (flow.repetition, "published_repetition"),
                (flow.dropout, "published_dropout"),
            ] {
                assert!(
                    (ours - row[column]).abs() <= 0.06,
                    "{column} {ours}: {row:?}"
                );
            }
        }
    }

    #[test]
    fn the_published_enrolment_ratios_and_parity_are_reproduced() {
        let Some(rows) = published("ger_gpi_2023_24.csv") else {
            return;
        };
        assert_eq!(rows.len(), 148);
        for row in rows {
            let count = |what: &str, group: &str| row[&format!("{what}_{group}")] as i64;
            for group in ["boys", "girls", "total"]
                .into_iter()
                .filter(|_| row["ger_reproduces"] == 1.0)
            {
                let ours = ratio(count("enrol", group), count("pop", group)).unwrap();
                assert_eq!(
                    (ours * 10.0).round() / 10.0,
                    row[&format!("published_ger_{group}")],
                    "{row:?}"
                );
            }
            let [enrolled, population] =
                ["enrol", "pop"].map(|what| [count(what, "boys"), count(what, "girls")]);
            let ours = (parity(enrolled, population).unwrap() * 100.0).round() / 100.0;
            assert!(
                row["gpi_reproduces"] == 0.0 || ours == row["published_gpi"],
                "{ours}: {row:?}"
            );
        }
    }
}

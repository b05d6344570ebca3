//! Schemes. They may span states, so the national database keeps them.

use panjika_access::Entry;
use panjika_model::{AreaLevel, Caller, Message, Problem, Scheme, Scope, message};
use panjika_registry::{Begin, Error, commit};
use panjika_router::Database;
use tokio_postgres::types::Json;

use crate::Scholarships;

impl Scholarships<'_> {
    /// Those that run in the scope's state, or all for the nation.
    pub async fn schemes(self, scope: Scope) -> Result<Vec<Scheme>, Error> {
        let national = self.shards.interactive(Database::National).await?;
        let rows = national
            .query("SELECT scheme FROM schemes ORDER BY code", &[])
            .await?;
        let schemes = rows
            .iter()
            .map(|row| row.try_get("scheme").map(|Json::<Scheme>(scheme)| scheme));
        let mut schemes: Vec<Scheme> = schemes.collect::<Result<_, _>>()?;
        schemes.retain(|scheme| scope.state().is_none_or(|state| scheme.runs_in(state)));
        Ok(schemes)
    }

    pub(super) async fn scheme(self, scope: Scope, code: &str) -> Result<Scheme, Error> {
        let found = self
            .schemes(scope)
            .await?
            .into_iter()
            .find(|scheme| scheme.code == code);
        found.ok_or_else(|| {
            Error::invalid(
                "bad_value",
                "scheme",
                message!(
                    scheme_not_found,
                    "No scheme with this code runs here. Take one from the list."
                ),
            )
        })
    }

    /// Creates a scheme, or replaces its rules. Its owner and its frequency stay.
    pub async fn save_scheme(self, caller: &Caller, scheme: Scheme) -> Result<Scheme, Error> {
        let forbid = |message: Message| Error::Forbidden(Problem::error("out_of_scope", message));
        if caller.scope.level() < AreaLevel::State
            || scheme
                .states
                .iter()
                .any(|state| !caller.scope.holds_state(*state))
        {
            return Err(forbid(message!(
                scheme_needs_state,
                "A scheme is set by a state for itself, or by the nation."
            )));
        }
        if scheme.amount.paise() == 0 {
            return Err(Error::invalid(
                "bad_value",
                "amount",
                message!(
                    amount_is_zero,
                    "The amount is nothing. Give rupees above 0."
                ),
            ));
        }
        if scheme.highest_class.is_some() && scheme.lowest_class > scheme.highest_class {
            return Err(Error::invalid(
                "bad_value",
                "highest_class",
                message!(
                    highest_class_below_lowest,
                    "The highest class is below the lowest. Correct one."
                ),
            ));
        }
        let scheme = &scheme;
        let lock = "INSERT INTO schemes AS known VALUES ($1, $2)
            ON CONFLICT (code) DO UPDATE SET scheme = known.scheme RETURNING scheme";
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                let mut scheme = Scheme {
                    owner: caller.scope,
                    ..scheme.clone()
                };

                let Json::<Scheme>(known) = transaction
                    .query_one(lock, &[&scheme.code, &Json(&scheme)])
                    .await?
                    .try_get("scheme")?;
                if !caller.scope.holds_area(known.owner) {
                    return Err(forbid(message!(
                        scheme_of_another,
                        "This code belongs to a scheme of the nation or of another state. Choose \
                 another."
                    )));
                }
                if known.frequency != scheme.frequency {
                    let message = message!(
                        frequency_is_fixed,
                        "The frequency cannot change, since a child would be paid twice for one \
                 time. Make a new scheme."
                    );
                    return Err(Error::invalid("read_only", "frequency", message));
                }
                scheme.owner = known.owner;
                transaction
                    .execute(
                        "UPDATE schemes SET scheme = $2 WHERE code = $1",
                        &[&scheme.code, &Json(&scheme)],
                    )
                    .await?;
                let subject = format!("{} at Rs {}", scheme.code, scheme.amount);
                commit(Entry::new(caller, "scheme.save").about(subject), scheme)
            })
        })
        .await
    }
}

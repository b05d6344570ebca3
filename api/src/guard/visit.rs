//! What the current request has been shown. Code that puts a child into a reply records it here, and
//! the guard then writes the audit entry, so that no handler has to remember to.

use std::cell::RefCell;

use panjika_model::{Caller, Field, Pen, Role, State};

#[derive(Default)]
pub(super) struct Visit {
    role: Option<Role>,
    /// `None` for the nation.
    state: Option<State>,
    pub(super) pens: Vec<Pen>,
    /// Set for what is audited even when it shows no child.
    pub(super) action: Option<&'static str>,
    pub(super) subject: Option<String>,
}

tokio::task_local! {
    static VISIT: RefCell<Visit>;
}

pub(super) async fn during<T>(caller: &Caller, work: impl Future<Output = T>) -> (T, Visit) {
    let visit = RefCell::new(Visit {
        role: Some(caller.role),
        state: caller.scope.state(),
        ..Visit::default()
    });
    VISIT
        .scope(visit, async { (work.await, VISIT.with(RefCell::take)) })
        .await
}

/// Notes that a child is in the reply, and gives the PEN as text.
pub(crate) fn show(pen: Pen) -> String {
    VISIT.with(|visit| visit.borrow_mut().pens.push(pen));
    pen.to_string()
}

/// `subject` is made of our own words and codes, never of a user's text.
pub(crate) fn mark(action: &'static str, subject: Option<String>) {
    VISIT.with(|visit| {
        let mut visit = visit.borrow_mut();
        visit.action = Some(action);
        visit.subject = subject;
    });
}

/// A child's history keeps the fields of a state that they have left, which the next does not see.
pub(crate) fn may_see() -> impl Fn(&Field) -> bool {
    let state = VISIT.with(|visit| visit.borrow().state);
    move |field| state.is_none_or(|state| field.applies_in(state))
}

pub(crate) fn may_see_contacts() -> bool {
    VISIT.with(|visit| visit.borrow().role == Some(Role::Administrator))
}

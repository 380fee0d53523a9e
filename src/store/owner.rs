//! Whose jobs and matrices they are.

/// No key's hash begins with this.
const NAMED: &str = "@";

/// A client, as the store knows it.
#[derive(Clone, Debug, Default)]
pub struct Owner {
    /// In rows: its name, the hash of a key that has none, or empty without keys.
    pub id: String,
    /// It sees, and may cancel and delete, everyone's.
    pub is_admin: bool,
    pub quota: Quota,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Quota {
    pub queued_jobs: Option<u64>,
    pub stored_bytes: Option<u64>,
}

impl Owner {
    pub fn id_of(name: &str) -> String {
        format!("{NAMED}{name}")
    }

    pub fn name_of(id: &str) -> Option<&str> {
        id.strip_prefix(NAMED)
    }

    pub(super) fn sees(&self, id: &str) -> bool {
        self.is_admin || self.id == id
    }

    /// For `owner = coalesce($n, owner)`.
    pub(super) fn only_seeing(&self) -> Option<String> {
        (!self.is_admin).then(|| self.id.clone())
    }

    pub(super) fn admin() -> Self {
        Self { is_admin: true, ..Self::default() }
    }
}

impl From<&str> for Owner {
    fn from(id: &str) -> Self {
        Self { id: id.into(), ..Self::default() }
    }
}

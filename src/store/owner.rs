//! The owner of jobs and matrices, and its limits.

/// The id of an owner that has a name begins with this, which the hash of a key never does.
const NAME_PREFIX: &str = "@";

/// A client, as the store knows it.
#[derive(Clone, Debug, Default)]
pub struct Owner {
    /// What the `owner` columns hold: `@` and the owner's name, or the hash of an API key that has
    /// no name, or an empty string if the service uses no keys.
    pub id: String,
    /// An administrator sees all owners' jobs and matrices, and may cancel and delete them.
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
        format!("{NAME_PREFIX}{name}")
    }

    pub fn name_of(id: &str) -> Option<&str> {
        id.strip_prefix(NAME_PREFIX)
    }

    pub(super) fn sees(&self, id: &str) -> bool {
        self.is_admin || self.id == id
    }

    /// The value to bind in `owner = coalesce($n, owner)`. It is null for an administrator, so that
    /// every row matches.
    pub(super) fn filter(&self) -> Option<String> {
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

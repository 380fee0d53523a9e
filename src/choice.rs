//! Enums that the API spells as snake-case words.

/// Declares such an enum, with its JSON form, its schema, `Display` and the list of its values.
macro_rules! choice {
    ($(#[$meta:meta])* pub enum $name:ident { $($body:tt)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[derive(serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
        #[derive(strum::VariantArray)]
        #[serde(rename_all = "snake_case")]
        pub enum $name { $($body)* }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                serde::Serialize::serialize(self, f)
            }
        }
    };
}
pub(crate) use choice;

choice! {
    /// Leaves a value to the service.
    pub enum Auto { Auto }
}

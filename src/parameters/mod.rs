//! Declares the parameters of a request, each once: its name, type, default, bounds and help.
//!
//! [`parameters!`] makes a struct of such a list, and a function that fills the struct from any
//! [`Source`]. One source is a request. Another gives nothing, and only notes what it is asked for;
//! that is how the specification and the manual get their lists. So what is parsed and what is
//! documented cannot differ.

mod description;
mod source;
mod syntax;

pub use description::describe;
pub use source::{About, Declared, NoValues, Object, Source};
pub use syntax::{Flag, Number, OneOf, OrWord, Parsed, Syntax, Text, Whole};

/// Each line reads `name: Type = default, syntax;`, and its doc comment is its help. The default and
/// the syntax may use the values of earlier parameters by their names.
///
/// With `stored as`, it also makes a second struct with the same fields, and the conversions between
/// the two.
macro_rules! parameters {
    (
        $(#[$meta:meta])* pub struct $name:ident
        stored as $(#[$stored_meta:meta])* pub struct $stored:ident
        {$( $(#[doc = $help:literal])* $field:ident: $kind:ty = $default:expr, $syntax:expr; )*}
    ) => {
        parameters! {
            $(#[$meta])* pub struct $name
            {$( $(#[doc = $help])* $field: $kind = $default, $syntax; )*}
        }

        $(#[$stored_meta])*
        pub struct $stored { $($field: $kind,)* }

        impl From<$name> for $stored {
            fn from(values: $name) -> Self {
                Self { $($field: values.$field,)* }
            }
        }

        impl From<$stored> for $name {
            fn from(values: $stored) -> Self {
                Self { $($field: values.$field,)* }
            }
        }
    };
    (
        $(#[$meta:meta])* pub struct $name:ident
        {$(
            $(#[doc = $help:literal])* $(#[serde $options:tt])?
            $field:ident: $kind:ty = $default:expr, $syntax:expr;
        )*}
    ) => {
        $(#[$meta])*
        pub struct $name { $( $(#[doc = $help])* $(#[serde $options])? pub $field: $kind, )* }

        impl $crate::parameters::Declared for $name {
            const NAME: &str = stringify!($name);

            fn read<S: $crate::parameters::Source>(source: &mut S) -> Result<Self, S::Error> {
                $(
                    let about = $crate::parameters::About {
                        name: stringify!($field),
                        help: concat!($($help),*),
                    };
                    let $field: $kind = match source.declared(about, $syntax)? {
                        Some(given) => given.into(),
                        None => $default,
                    };
                )*
                Ok(Self { $($field,)* })
            }
        }

        impl Default for $name {
            fn default() -> Self {
                let Ok(defaults) =
                    <Self as $crate::parameters::Declared>::read(&mut $crate::parameters::NoValues);
                defaults
            }
        }
    };
}
pub(crate) use parameters;

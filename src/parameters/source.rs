//! Where the values of declared parameters come from.

use std::convert::Infallible;
use std::marker::PhantomData;

use super::syntax::Syntax;

/// A struct that `parameters!` has made.
pub trait Declared: Sized {
    const NAME: &str;

    /// Asks the source for each parameter in turn.
    fn read<S: Source>(source: &mut S) -> Result<Self, S::Error>;
}

#[derive(Clone, Copy)]
pub struct About {
    pub name: &'static str,
    pub help: &'static str,
}

/// Each method returns `None` for a parameter that is not given.
pub trait Source: Sized {
    type Error;

    fn value<Y: Syntax>(
        &mut self,
        about: About,
        syntax: Y,
    ) -> Result<Option<Y::Value>, Self::Error>;

    /// A parameter whose value is a JSON object of further parameters.
    fn object<T: Declared>(&mut self, about: About) -> Result<Option<T>, Self::Error>;

    /// Whichever of those two suits the declaration.
    fn declared<K: Kind>(
        &mut self,
        about: About,
        kind: K,
    ) -> Result<Option<K::Value>, Self::Error> {
        kind.take_from(self, about)
    }
}

/// What a declaration may name as its syntax: a [`Syntax`], or an [`Object`].
pub trait Kind {
    type Value;

    fn take_from<S: Source>(
        self,
        source: &mut S,
        about: About,
    ) -> Result<Option<Self::Value>, S::Error>;
}

impl<Y: Syntax> Kind for Y {
    type Value = Y::Value;

    fn take_from<S: Source>(
        self,
        source: &mut S,
        about: About,
    ) -> Result<Option<Y::Value>, S::Error> {
        source.value(about, self)
    }
}

/// A JSON object whose members are the parameters of `T`.
pub struct Object<T>(PhantomData<T>);

impl<T> Object<T> {
    pub const MEMBERS: Self = Self(PhantomData);
}

impl<T: Declared> Kind for Object<T> {
    type Value = T;

    fn take_from<S: Source>(self, source: &mut S, about: About) -> Result<Option<T>, S::Error> {
        source.object(about)
    }
}

/// Gives no parameter, so that all have their defaults.
pub struct NoValues;

impl Source for NoValues {
    type Error = Infallible;

    fn value<Y: Syntax>(&mut self, _: About, _: Y) -> Result<Option<Y::Value>, Infallible> {
        Ok(None)
    }

    fn object<T: Declared>(&mut self, _: About) -> Result<Option<T>, Infallible> {
        Ok(None)
    }
}

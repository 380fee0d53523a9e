//! Lists declared parameters, for the OpenAPI specification and the manual.

use std::convert::Infallible;

use serde_json::{Map, Value, json};

use super::source::{About, Declared, Source};
use super::syntax::Syntax;

pub struct Description {
    pub name: &'static str,
    pub help: String,
    /// What it accepts, in words.
    #[cfg_attr(not(test), expect(dead_code, reason = "a test writes the manual's table"))]
    pub expected: String,
    schema: Value,
    /// The named schemas that its own refers to.
    pub components: Vec<(String, Value)>,
}

/// In the order of their declaration.
pub fn describe<T: Declared>() -> Vec<Description> {
    let mut list = List(Vec::new());
    let Ok(_) = T::read(&mut list);
    list.0
}

impl Description {
    /// Its JSON schema, with its help. A null `default` means that it may be absent.
    ///
    /// The default goes into the help and not under the key `default`. Generated clients send every
    /// such default with a request, which would override those of a preset.
    pub fn schema(&self, default: &Value) -> Value {
        let (mut schema, mut help) = (self.schema.clone(), self.help.clone());
        match (default, schema["type"].clone()) {
            (Value::Null, kind @ Value::String(_)) => schema["type"] = json!([kind, "null"]),
            (Value::Null, _) => {
                let mut options = schema["oneOf"].as_array().cloned().unwrap_or(vec![schema]);
                options.push(json!({"type": "null"}));
                schema = json!({"oneOf": options});
            }
            _ => {
                help.extend(self.shown_default(default).map(|shown| format!(" Default: {shown}.")))
            }
        }
        schema["description"] = help.into();
        schema
    }

    /// `None` if there is none, or if the help has to explain it.
    pub fn shown_default(&self, default: &Value) -> Option<String> {
        match default {
            _ if self.help.contains("The default") => None,
            Value::String(word) => Some(word.clone()),
            Value::Number(number) => Some(number.as_f64()?.to_string()),
            Value::Bool(flag) => Some(flag.to_string()),
            _ => None,
        }
    }
}

/// A source that gives nothing, and notes what it is asked for.
struct List(Vec<Description>);

impl Source for List {
    type Error = Infallible;

    fn value<Y: Syntax>(
        &mut self,
        about: About,
        syntax: Y,
    ) -> Result<Option<Y::Value>, Infallible> {
        self.0.push(Description {
            name: about.name,
            help: about.help.trim().to_owned() + &syntax.further_help(),
            expected: syntax.expected(),
            schema: syntax.schema(),
            components: Vec::from_iter(syntax.component()),
        });
        Ok(None)
    }

    fn object<T: Declared>(&mut self, about: About) -> Result<Option<T>, Infallible> {
        let members = describe::<T>();
        let schema = |member: &Description| (member.name.to_owned(), member.schema(&Value::Null));
        let own =
            json!({"type": "object", "properties": Map::from_iter(members.iter().map(schema))});
        let of_members = members.into_iter().flat_map(|member| member.components);
        self.0.push(Description {
            name: about.name,
            help: about.help.trim().to_owned(),
            expected: "a JSON object".into(),
            schema: json!({"$ref": format!("#/components/schemas/{}", T::NAME)}),
            components: of_members.chain([(T::NAME.to_owned(), own)]).collect(),
        });
        Ok(None)
    }
}

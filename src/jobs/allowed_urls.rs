//! The URLs to which the service may send callbacks.

use url::Url;

/// A list of prefixes. A URL is allowed if it has the scheme, host and port of one of them, and a
/// path that is the same or lies below it.
#[derive(Clone, Debug, Default)]
pub struct AllowedUrls(Vec<Url>);

impl AllowedUrls {
    pub fn parse(prefixes: &[String]) -> Result<Self, String> {
        let parse = |text: &String| match plain_url(text) {
            Ok(url) if url.query().is_none() => Ok(url),
            Ok(_) => Err(format!("{text:?} has a query")),
            Err(problem) => Err(format!("one of them {problem}")),
        };
        prefixes.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn any_uses_tls(&self) -> bool {
        self.0.iter().any(|url| url.scheme() == "https")
    }

    /// Returns the normalised URL that is to be called, or the reason why it is not allowed.
    pub fn check(&self, text: &str) -> Result<Url, &'static str> {
        let url = plain_url(text)?;
        let is_below = |prefix: &Url| {
            let rest = url.path().strip_prefix(prefix.path().trim_end_matches('/'));
            url.origin() == prefix.origin()
                && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        self.0.iter().any(is_below).then_some(url).ok_or("is under none of the allowed URLs")
    }
}

fn plain_url(text: &str) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or("is not an http or https URL")?;
    // Parsing has resolved `.` and `..`. But some servers decode the escapes below, or drop what
    // follows a `;`, and so would find further `..` segments that lead out of the prefix.
    let path = url.path().to_lowercase().replace("%2e", ".");
    if !url.username().is_empty() || url.password().is_some() || url.fragment().is_some() {
        Err("has a user, a password or a fragment")
    } else if ["%2f", "%5c", "%25", "/..;", "/..%"].iter().any(|escape| path.contains(escape)) {
        Err("has an escape in its path that a server could take for a way out of it")
    } else {
        Ok(url)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_lies_below_a_prefix_once_parsed_is_allowed() {
        let prefixes = ["https://app.example/hooks", "http://other.example:81/"];
        let allowed = AllowedUrls::parse(&prefixes.map(String::from)).unwrap();
        for (url, is_allowed) in [
            ("https://app.example/hooks", true),
            ("HTTPS://App.Example:443/hooks/a/../b?c=%2f", true),
            ("http://other.example:81", true),
            ("http://app.example/hooks", false),
            ("https://app.example:444/hooks", false),
            ("https://app.example/hooks-not", false),
            ("https://app.example.invalid/hooks", false),
            ("https://app.example@else.invalid/hooks", false),
            ("https://user@app.example/hooks", false),
            ("https://app.example/hooks/../admin", false),
            ("https://app.example/hooks/%2E%2e/admin", false),
            ("https://app.example/hooks\\..\\admin", false),
            ("https://app.example/hooks/..%2Fadmin", false),
            ("https://app.example/hooks/%2e.;/admin", false),
            ("http://other.example:811/", false),
            ("/hooks", false),
        ] {
            assert_eq!(allowed.check(url).is_ok(), is_allowed, "{url}");
        }
        assert!(AllowedUrls::default().check(prefixes[0]).is_err());
        assert!(AllowedUrls::parse(&["app.example:80/hooks".into()]).is_err());
    }
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");

    // ndarray-linalg's `openblas-system` feature links the same library, but first compiles a
    // downloader and its TLS, which takes minutes.
    let brewed = ["/opt/homebrew/opt/openblas", "/usr/local/opt/openblas"]
        .into_iter()
        .find(|prefix| std::path::Path::new(prefix).exists());
    if let Some(prefix) = brewed {
        println!("cargo::rustc-link-search={prefix}/lib\ncargo::rustc-link-lib=openblas");
    } else if let Err(error) = pkg_config::probe_library("openblas") {
        println!("cargo::error=OpenBLAS was not found; `make setup` installs it");
        eprintln!("{error}");
    }
}

fn main() {
    // The migrations are embedded in the binary, and Cargo does not see a new one by itself.
    println!("cargo::rerun-if-changed=migrations");
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    prost_build::Config::new()
        .btree_map(["."])
        .compile_fds(protox::compile(["panjika/v1/changes.proto"], ["proto"])?)?;
    Ok(())
}

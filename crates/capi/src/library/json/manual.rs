//! Writes `docs/c-options.md` from the tables that read the options, so that it cannot drift.

use std::{env, fs};

use super::{FromJson, operators, options};

/// A name, with its required and its optional fields.
pub(super) type Record = (&'static str, fn() -> [Vec<String>; 2]);
/// A name, with those of its variants and what each contains.
pub(super) type Choice = (&'static str, fn() -> Vec<(&'static str, String)>);

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/c-options.md");
/// All before it is written by hand.
const FIRST_TABLE: &str = "\n## Models\n";

pub(super) fn entry<R, T: FromJson>(name: &str, _field: fn(&R) -> &T) -> String {
    format!("`{name}`: {}", T::kind())
}

fn records(all: &[Record]) -> String {
    let row = |(name, fields): &Record| {
        let [required, optional] = fields().map(|fields| fields.join("; "));
        format!("| {name} | {required} | {optional} |\n")
    };
    "\n| name | required | optional |\n|---|---|---|\n".to_owned()
        + &String::from_iter(all.iter().map(row))
}

fn choices(all: &[Choice]) -> String {
    let variant =
        |(name, contents): (_, String)| format!("`{name}` {contents}").trim_end().to_owned();
    let row = |(name, variants): &Choice| {
        format!("| {name} | {} |\n", Vec::from_iter(variants().into_iter().map(variant)).join(", "))
    };
    "\n| name | one of |\n|---|---|\n".to_owned() + &String::from_iter(all.iter().map(row))
}

#[test]
fn the_page_is_current() {
    let tables = [
        &records(options::RECORDS),
        &choices(options::CHOICES),
        "\n## Operators\n",
        &records(operators::OPERATORS),
        "| Split | `axis`: count; and `sizes`: [count, …] or `parts`: count |  |\n",
        "\n## Their parts\n",
        &records(operators::RECORDS),
        &choices(operators::CHOICES),
    ];
    let page = fs::read_to_string(PAGE).unwrap().replace("\r\n", "\n");
    let current = [page.split_once(FIRST_TABLE).unwrap().0, FIRST_TABLE, &tables.concat()].concat();
    match env::var_os("WINDROW_UPDATE_DOCS") {
        Some(_) => fs::write(PAGE, current).unwrap(),
        None => assert!(page == current, "run this test again with WINDROW_UPDATE_DOCS=1"),
    }
}

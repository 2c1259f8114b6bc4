//! Checks on the list of cases itself.

use std::collections::HashSet;

use anyhow::ensure;

use crate::case::{Case, Mode, subject_of};
use crate::registry::Registry;

pub(crate) fn register(registry: &mut Registry) {
    let cases = &registry.cases;
    let unvalidated = variants_without(cases, |case| case.validated_in.contains(&Mode::Precommit));
    let untimed = variants_without(cases, |case| !case.benchmarked_in.is_empty());
    let mut seen = HashSet::new();
    let repeated = cases
        .iter()
        .map(|case| case.name.clone())
        .filter(|name| !seen.insert(name.clone()))
        .collect();

    for (name, complaint, culprits) in [
        ("every_variant_is_validated", "no precommit case for", unvalidated),
        ("every_variant_is_timed", "no benchmark for", untimed),
        ("names_are_unique", "several cases are called", repeated),
    ] {
        registry.check(format!("coverage/{name}"), move |_| {
            ensure!(culprits.is_empty(), "{complaint} {}", culprits.join(", "));
            Ok(())
        });
    }
}

/// The declared variants that have no case of the `wanted` kind.
fn variants_without(cases: &[Case], wanted: fn(&Case) -> bool) -> Vec<String> {
    let covered: HashSet<_> =
        cases.iter().filter(|case| wanted(case)).map(|case| subject_of(&case.name)).collect();
    let declared = windrow_kernels::catalog().map(|variant| variant.name);
    declared.filter(|name| !covered.contains(name)).map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use windrow_core::Cpu;

    use super::*;

    #[test]
    fn a_variant_without_a_case_is_named() {
        // The real cases would have to be compiled a second time, which takes minutes.
        let mut registry = Registry::new(Cpu::PORTABLE);
        for variant in windrow_kernels::catalog().filter(|it| it.name != "rope_f32_portable") {
            registry.check(format!("{}/any", variant.name), |_| Ok(()));
        }
        assert_eq!(variants_without(&registry.cases, |_| true), ["rope_f32_portable"]);
    }
}

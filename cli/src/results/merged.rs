//! All federates' reports as one, checked against the scenario.

use std::collections::BTreeMap;

use backplane::report::{self, Column, ColumnType, FlowResult, LinkResult, Report, Table};
use scenario::Scenario;

const MAX_NAME: usize = 64;

pub(crate) struct Results {
    /// The sums alone; its lists are empty.
    pub(crate) totals: Report,
    /// One for each flow of the scenario.
    pub(crate) flows: Vec<FlowResult>,
    /// The directions that were reported, sorted.
    pub(crate) links: Vec<LinkResult>,
    /// By name. Their rows are in no order.
    pub(crate) tables: BTreeMap<String, Table>,
}

impl Results {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let flows =
            (0..).zip(&scenario.flows).map(|(flow, _)| FlowResult { flow, ..Default::default() });
        Self {
            totals: Report::default(),
            flows: flows.collect(),
            links: Vec::new(),
            tables: BTreeMap::new(),
        }
    }

    /// Takes the lists out of one federate's report. An error says what made no sense in it.
    pub(super) fn add(&mut self, scenario: &Scenario, report: &mut Report) -> Result<(), String> {
        let flows = std::mem::take(&mut report.flows);
        let mut links = std::mem::take(&mut report.links);
        let tables = std::mem::take(&mut report.tables);
        report::merge(&mut self.totals, report.clone());
        for more in flows {
            let unknown = || format!("on flow {}, which the scenario does not have", more.flow);
            let flow = self.flows.get_mut(more.flow as usize).ok_or_else(unknown)?;
            flow.delivered_bytes = flow.delivered_bytes.saturating_add(more.delivered_bytes);
            flow.retransmits = flow.retransmits.saturating_add(more.retransmits);
            flow.finish_ps = flow.finish_ps.max(more.finish_ps);
            flow.unreachable |= more.unreachable;
        }
        let known =
            |it: &LinkResult| (it.link as usize) < scenario.topology.links.len() && it.side < 2;
        if let Some(it) = links.iter().find(|it| !known(it)) {
            let (link, side) = (it.link, it.side);
            return Err(format!("on side {side} of link {link}, which the scenario does not have"));
        }
        if links.len() > self.links.len() {
            std::mem::swap(&mut self.links, &mut links);
        }
        self.links.extend(links);
        self.links.sort_unstable_by_key(|it| (it.link, it.side));
        tables.into_iter().try_for_each(|table| {
            let name = table.name.escape_debug().to_string();
            self.add_table(scenario, table).map_err(|flaw| format!("a table `{name}` {flaw}"))
        })
    }

    fn add_table(&mut self, scenario: &Scenario, table: Table) -> Result<(), &'static str> {
        // The name becomes a file's, so it must not lead out of the folder or onto another result.
        let plain = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_');
        if !(1..=MAX_NAME).contains(&table.name.len()) || !table.name.bytes().all(plain) {
            return Err("whose name is not 1 to 64 lower-case letters, digits and `_`");
        }
        if matches!(&*table.name, "flows" | "links") {
            return Err("whose name is that of a built-in result");
        }
        let rows = table.columns.first().ok_or("with no columns")?.rows();
        let is_node = |&it: &u64| it < scenario.topology.node_count().into() || it == Column::EMPTY;
        for column in &table.columns {
            match column.r#type() {
                _ if column.rows() != rows => return Err("whose columns differ in length"),
                ColumnType::Unspecified => return Err("with a column of no type"),
                ColumnType::Node if !column.integers.iter().all(is_node) => {
                    return Err("with a node that the scenario does not have");
                }
                _ => {}
            }
        }
        let Some(known) = self.tables.get_mut(&table.name) else {
            self.tables.insert(table.name.clone(), table);
            return Ok(());
        };
        let shape = |column: &Column| (column.name.clone(), column.r#type);
        if !known.columns.iter().map(shape).eq(table.columns.iter().map(shape)) {
            return Err("whose columns differ from those of an earlier report");
        }
        for (known, column) in known.columns.iter_mut().zip(table.columns) {
            known.integers.extend(column.integers);
            known.reals.extend(column.reals);
            known.texts.extend(column.texts);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nonsense_in_a_report_is_named() {
        let table = |name, columns: &[Column]| Report {
            tables: vec![Table::new(name, columns.to_vec())],
            ..Report::default()
        };
        let one = Column::counts("n", [1]);
        for (mut report, flaw) in [
            (Report { flows: vec![FlowResult::default()], ..Report::default() }, "flow 0"),
            (Report { links: vec![LinkResult::default()], ..Report::default() }, "link 0"),
            (table("../x", std::slice::from_ref(&one)), "lower-case"),
            (table("flows", std::slice::from_ref(&one)), "built-in"),
            (table("t", &[one.clone(), Column::reals("r", [])]), "differ in length"),
            (table("t", &[Column::nodes("node", [0])]), "a node that"),
        ] {
            let scenario = Scenario::default();
            let error = Results::new(&scenario).add(&scenario, &mut report).unwrap_err();
            assert!(error.contains(flaw), "{error}");
        }
    }
}

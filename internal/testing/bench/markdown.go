package bench

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/regent/regent/internal/testing/lab"
)

type page struct{ strings.Builder }

func (p *page) section(title, format string, args ...any) {
	fmt.Fprintf(p, "\n## %s\n\n", title)
	fmt.Fprintf(p, format+"\n\n", args...)
}

func (p *page) header(titles ...string) {
	p.row(titles...)
	p.WriteString(strings.Repeat("|---", len(titles)) + "|\n")
}

func (p *page) row(cells ...string) { p.WriteString("| " + strings.Join(cells, " | ") + " |\n") }

// Markdown returns the report. It leaves out what was not measured.
func (r *Results) Markdown() string {
	var p page
	p.WriteString("# Benchmark\n")
	p.section("Contenders", "%s.", r.setting)
	p.header("Contender", "Settings")
	for _, c := range r.plan.entrants(Outage, Cost, Saturation) {
		about := c.about
		if r.plan.Settings != "" && c.isRegent() {
			about += fmt.Sprintf("; overridden by `%q`", r.plan.Settings)
		}
		p.row(c.name, about)
	}
	r.writeOutages(&p)
	r.writeCosts(&p)
	r.writeHeartbeats(&p)
	r.writeEndurance(&p)
	if verdicts := r.verdicts(); len(verdicts) > 0 {
		p.section("Targets", "Outages are compared by their medians.")
		p.header("Subject", "Target", "Measured", "Holds")
		for _, v := range verdicts {
			p.row(v.subject, v.target, v.measured, map[bool]string{true: "yes", false: "**no**"}[v.holds])
		}
	}
	return p.String()
}

func (r *Results) writeOutages(p *page) {
	if len(r.outages) == 0 {
		return
	}
	tail := "Maximum"
	if r.plan.Runs >= 100 {
		tail = "99th percentile"
	}
	p.section("Outage", "A client pings the virtual address %s times a second around the fault, and from %v after it %s times.\n"+
		"The outage is its longest time without an answer in which a request was lost or another box took over. Blur is the\n"+
		"median time between its requests at the outage's two ends, added up: the true outage is shorter by about half of that.\n"+
		"With many addresses it pings the last, and the outage lasts until every one has been announced as well.\n"+
		"Each run starts the contender afresh, and all are interleaved. The ratios are of medians, with the same addresses.",
		figure(lab.FineRate), fineFor, figure(lab.DefaultRate))
	p.header("Fault on the active", "Contender", "Runs", "Median", tail, "Two holders", "Ratio to keepalived", "Ratio to tuned", "Blur")
	for _, c := range r.plan.cells() {
		s, ok := r.measured(c)
		if !ok {
			p.row(c.fault.title, c.contender.name, "**none measured**", "", "", "", "", "", "")
			continue
		}
		runs := strconv.Itoa(len(s.samples))
		if s.failed > 0 {
			runs += fmt.Sprintf(", and **%d failed**", s.failed)
		}
		p.row(c.fault.title, c.contender.name, runs, milliseconds(s.median()), milliseconds(s.tail()), describeHolders(s),
			r.ratioTo(keepalivedDefaults, c), r.ratioTo(tunedRival(c.contender), c), milliseconds(s.blur()))
	}
}

func describeHolders(s *series) string {
	switch runs, worst := s.twoHolders(); {
	case runs == 0:
		return "never"
	case worst.unresolved:
		return fmt.Sprintf("in %d of %d, unresolved after %s s", runs, len(s.samples), figure(overlapLimit.Seconds()))
	default:
		return fmt.Sprintf("in %d of %d, up to %s", runs, len(s.samples), milliseconds(worst.overlap))
	}
}

func sameAddresses(a, b *contender) bool {
	return a.options.ExtraAddresses == b.options.ExtraAddresses && a.options.Family == b.options.Family
}

// tunedRival returns the tuned keepalived with the contender's addresses, or else that with one.
func tunedRival(c *contender) *contender {
	for _, rival := range []*contender{keepalivedMany4, keepalivedMany6, keepalivedMost4} {
		if sameAddresses(rival, c) {
			return rival
		}
	}
	return keepalivedTuned
}

// ratioTo is empty where the rival is left with two holders, for its client's short gap is then no recovery.
func (r *Results) ratioTo(rival *contender, c cell) string {
	theirs, ok := r.measured(cell{rival, c.fault})
	if !ok || c.contender.isKeepalived() || !sameAddresses(rival, c.contender) {
		return ""
	}
	if _, worst := theirs.twoHolders(); worst.unresolved {
		return ""
	}
	return ratio(float64(r.outages[c].median()) / float64(theirs.median()))
}

func (r *Results) writeCosts(p *page) {
	if len(r.costs) == 0 {
		return
	}
	p.section("Cost", "All processes of the box on which each figure is highest, over %v without a fault. Memory is the\n"+
		"proportional set size. Each regent has its own copy of the binary; keepalived's boxes share theirs.", r.plan.CostTime)
	p.header("Contender", "Share of a core", "Wake-ups a second", "Memory at the start", "Memory at the end")
	for _, contender := range contenders {
		if c, ok := r.costs[contender]; ok {
			p.row(contender.name, percent(c.core), figure(c.wakeUps), mebibytes(c.earlier), mebibytes(c.memory))
		}
	}
}

func (r *Results) writeHeartbeats(p *page) {
	var rows [][]string
	for _, c := range contenders {
		var idle, moving string
		if cost, ok := r.costs[c]; ok {
			idle = milliseconds(cost.silence)
		}
		if s, ok := r.measured(cell{c, cable}); ok {
			moving = milliseconds(s.silence())
		}
		if c.hasMany() && idle+moving != "" {
			rows = append(rows, []string{c.name, milliseconds(c.beat), idle, moving})
		}
	}
	if len(rows) == 0 {
		return
	}
	p.section("Heartbeats", "The longest gap on the direct link, by the receiving kernel's clock: between those of either regent, or\n"+
		"between any two of keepalived's adverts, which only its master sends.")
	p.header("Contender", "Interval", "When idle", "During any move")
	for _, row := range rows {
		p.row(row...)
	}
}

func (r *Results) writeEndurance(p *page) {
	if len(r.endurance) == 0 {
		return
	}
	p.section("Saturation", "The labs ran side by side for %v. The load was bound to %d of the cores, which it kept %s busy: %d busy\n"+
		"loops a core, and %d writers that synced %s a second to the disk that holds every box's state. Each thread of\n"+
		"a box under load was bound to the same cores, at the same priority. The other boxes were bound to one spared core,\n"+
		"which was %s busy. The kernel's threads and the clients, which ask %d times a second, were not bound. A box's kernel\n"+
		"answers ping on the sender's core, so the load starves programs and not interrupts. A lapse is the holder losing the\n"+
		"address without a failover.",
		r.plan.SaturationTime, r.load.cores, percent(r.load.busy), spinnersPerCore, writers, mebibytes(uint64(r.load.writeRate)),
		percent(r.load.spared), saturatedRate)
	p.header("Contender", "Load on", "False failovers", "Lapses", "Times with two holders", "Client's longest gap")
	for _, contender := range contenders {
		if e, ok := r.endurance[contender]; ok {
			p.row(contender.name, contender.loaded.String(), strconv.Itoa(e.failovers), strconv.Itoa(e.lapses), strconv.Itoa(e.overlaps), milliseconds(e.longestGap))
		}
	}
}

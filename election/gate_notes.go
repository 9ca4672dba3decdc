package election

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/veto"
)

// announce logs each change of the settings, and calls the election that it makes due.
func (g *gate) announce(old, s Settings) {
	g.noteVetoes(old.Vetoes, s.Vetoes)
	switch rig := s.rig; {
	case s.rigVersion == old.rigVersion && rig.Node == old.rig.Node:
	case s.rigVersion == old.rigVersion:
		g.note(TopicRig, "", "the rig for %s has expired", old.rig.Node)
		g.calls.add(call{trigger: TriggerRigExpired, cause: "the rig for " + old.rig.Node + " expired"})
	case rig.Node != "":
		g.note(TopicRig, rig.By, "%s rigged elections for %s%s", rig.By, rig.Node, g.span(rig.Until))
		g.calls.add(call{TriggerOperator, rig.By, rig.By + " ran rig " + rig.Node})
	case old.rig.Node != "":
		g.note(TopicRig, rig.By, "%s cleared the rig for %s", rig.By, old.rig.Node)
		g.calls.add(call{TriggerOperator, rig.By, rig.By + " cleared the rig"})
	}
	for _, f := range s.flags {
		if was, _ := old.flag(f.Kind, f.Name); was.Version != f.Version {
			g.noteFlag(f)
		}
	}
}

func (g *gate) noteVetoes(old, now veto.Map) {
	for _, v := range now.Except(old) {
		terms := g.span(v.Until)
		if v.AllowTakeover {
			terms += ", allowing a takeover"
		}
		if v.Reason != "" {
			terms += fmt.Sprintf(": %q", v.Reason)
		}
		g.note(TopicVeto, v.By, "%s on %s set veto %q%s", v.By, v.On, v.Name, terms)
	}
	lifted := old.Except(now)
	for _, v := range lifted {
		switch {
		case now.Has(v.Name):
		case !v.Until.IsZero() && !g.clock().Before(v.Until.Add(-g.cfg.Timeout)):
			g.note(TopicVeto, "", "veto %q has expired", v.Name)
		default:
			g.note(TopicVeto, "", "veto %q is lifted", v.Name)
		}
	}
	if i := slices.IndexFunc(lifted, isOperators); i >= 0 && !slices.ContainsFunc(now.List(), isOperators) {
		g.calls.replace(call{trigger: TriggerVetoLifted, cause: fmt.Sprintf("veto %q was lifted", lifted[i].Name)})
	}
}

func (g *gate) noteFlag(f Flag) {
	switch {
	case f.Kind == FeatureFlag && f.On:
		g.note(TopicFeature, f.By, "%s enabled feature %s", f.By, f.Name)
		g.calls.add(call{TriggerFeature, f.By, f.By + " enabled " + f.Name})
	case f.Kind == FeatureFlag:
		g.note(TopicFeature, f.By, "%s disabled feature %s", f.By, f.Name)
	case f.Kind == AllowedFlag && f.On:
		g.note(TopicAllowed, f.By, "%s allowed %s to lead", f.By, f.Name)
		g.calls.add(call{TriggerOperator, f.By, f.By + " ran allow " + f.Name})
	case f.Kind == AllowedFlag:
		g.note(TopicAllowed, f.By, "%s disallowed %s", f.By, f.Name)
		g.calls.add(call{TriggerOperator, f.By, f.By + " ran disallow " + f.Name})
	}
}

func (g *gate) span(until time.Time) string {
	if until.IsZero() {
		return ""
	}
	return " for " + brief(until.Sub(g.clock()))
}

func (g *gate) describe(obstacle Obstacle) string {
	if obstacle == Vetoed {
		return g.describeVetoes()
	}
	return obstacle.String()
}

// describeVetoes returns a clause that names each veto held.
func (g *gate) describeVetoes() string {
	var parts []string
	for _, v := range g.settings.Vetoes.List() {
		parts = append(parts, g.describeVeto(v))
	}
	if len(parts) == 1 {
		return "veto " + parts[0] + " is held"
	}
	return "vetoes " + strings.Join(parts, " and ") + " are held"
}

func (g *gate) describeVeto(v veto.Veto) string {
	about := fmt.Sprintf("%s on %s, %s ago", v.By, v.On, brief(g.clock().Sub(v.Since)))
	if v.Reason != "" {
		about += fmt.Sprintf(", %q", v.Reason)
	}
	return fmt.Sprintf("%q (%s)", v.Name, about)
}

// brief rounds a length of time to what an operator cares about.
func brief(d time.Duration) string {
	switch {
	case d < time.Second:
		return fmt.Sprintf("%d ms", max(d, 0).Milliseconds())
	case d < 2*time.Minute:
		return fmt.Sprintf("%.0f s", d.Seconds())
	case d < 2*time.Hour:
		return fmt.Sprintf("%.0f min", d.Minutes())
	}
	return fmt.Sprintf("%.0f h", d.Hours())
}

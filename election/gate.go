package election

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/veto"
)

// restartPrefix begins the name of the veto under which an agent restarts.
const restartPrefix = "restart."

// RestartVeto names the veto of one member's restart. Unlike any other, it
// calls no election when it lifts: a restart must not cut a wait short.
func RestartVeto(node string) string { return restartPrefix + node }

func isOperators(v veto.Veto) bool { return v.Name != RestartVeto(v.On) }

// Settings returns the operators' settings.
func (m *Machine) Settings() Settings { return m.settings }

// Merge takes changed settings. A change made here must be on disk first.
func (m *Machine) Merge(now time.Time, other Settings) {
	m.advance(now)
	m.changeSettings(m.settings.Merge(other))
}

func (m *Machine) expireSettings() {
	if m.reached(m.expiry) {
		m.changeSettings(m.settings.expire(m.clock()))
		m.reached(m.expiry)
	}
}

func (m *Machine) setSettings(s Settings) {
	m.settings, m.me.Digest, m.expiry = s, s.digest(), forever
	if next := s.nextExpiry(); !next.IsZero() {
		m.expiry = next.Sub(m.start)
	}
}

// changeSettings logs each difference, and calls the elections that are due.
func (m *Machine) changeSettings(s Settings) {
	old, digest := m.settings, m.me.Digest
	m.setSettings(s)
	if m.me.Digest == digest {
		return
	}
	m.disk.dirty = true
	m.noteVetoes(old.Vetoes, s.Vetoes)
	switch rig := s.rig; {
	case s.rigVersion == old.rigVersion && rig.Node == old.rig.Node:
	case s.rigVersion == old.rigVersion:
		m.note(TopicRig, "", "the rig for %s has expired", old.rig.Node)
		m.callElection(call{trigger: TriggerRigExpired, cause: "the rig for " + old.rig.Node + " expired"})
	case rig.Node != "":
		m.note(TopicRig, rig.By, "%s rigged elections for %s%s", rig.By, rig.Node, m.span(rig.Until))
		m.callElection(call{TriggerOperator, rig.By, rig.By + " ran rig " + rig.Node})
	case old.rig.Node != "":
		m.note(TopicRig, rig.By, "%s cleared the rig for %s", rig.By, old.rig.Node)
		m.callElection(call{TriggerOperator, rig.By, rig.By + " cleared the rig"})
	}
	for _, f := range s.flags {
		if was, _ := old.flag(f.Kind, f.Name); was.Version != f.Version {
			m.noteFlag(f)
		}
	}
}

func (m *Machine) noteVetoes(old, now veto.Map) {
	for _, v := range now.Except(old) {
		terms := m.span(v.Until)
		if v.AllowTakeover {
			terms += ", allowing a takeover"
		}
		if v.Reason != "" {
			terms += fmt.Sprintf(": %q", v.Reason)
		}
		m.note(TopicVeto, v.By, "%s on %s set veto %q%s", v.By, v.On, v.Name, terms)
	}
	lifted := old.Except(now)
	for _, v := range lifted {
		switch {
		case now.Has(v.Name):
		case !v.Until.IsZero() && !m.clock().Before(v.Until.Add(-m.cfg.Timeout)):
			m.note(TopicVeto, "", "veto %q has expired", v.Name)
		default:
			m.note(TopicVeto, "", "veto %q is lifted", v.Name)
		}
	}
	if i := slices.IndexFunc(lifted, isOperators); i >= 0 && !slices.ContainsFunc(now.List(), isOperators) {
		m.called = call{}
		m.callElection(call{trigger: TriggerVetoLifted, cause: fmt.Sprintf("veto %q was lifted", lifted[i].Name)})
	}
}

func (m *Machine) noteFlag(f Flag) {
	switch {
	case f.Kind == FeatureFlag && f.On:
		m.note(TopicFeature, f.By, "%s enabled feature %s", f.By, f.Name)
		m.callElection(call{TriggerFeature, f.By, f.By + " enabled " + f.Name})
	case f.Kind == FeatureFlag:
		m.note(TopicFeature, f.By, "%s disabled feature %s", f.By, f.Name)
	case f.Kind == AllowedFlag && f.On:
		m.note(TopicAllowed, f.By, "%s allowed %s to lead", f.By, f.Name)
		m.callElection(call{TriggerOperator, f.By, f.By + " ran allow " + f.Name})
	case f.Kind == AllowedFlag:
		m.note(TopicAllowed, f.By, "%s disallowed %s", f.By, f.Name)
		m.callElection(call{TriggerOperator, f.By, f.By + " ran disallow " + f.Name})
	}
}

func (m *Machine) span(until time.Time) string {
	if until.IsZero() {
		return ""
	}
	return " for " + brief(until.Sub(m.clock()))
}

// callElection asks for an election at once. Only whoever has the role, or is
// about to, holds one; an operator's call is not displaced by another.
func (m *Machine) callElection(c call) {
	if m.me.Phase.engaged() && (m.called.trigger == "" || c.trigger == TriggerOperator) {
		m.called = c
	}
}

func (m *Machine) feature(f Feature) bool { return m.featureBy(&m.settings, f) }

func (m *Machine) featureBy(s *Settings, f Feature) bool {
	if flag, set := s.flag(FeatureFlag, string(f)); set {
		return flag.On
	}
	return m.cfg.Features[f]
}

func (m *Machine) allowed() bool { return m.allowedBy(&m.settings, m.self) }

func (m *Machine) allowedBy(s *Settings, member Member) bool {
	if flag, set := s.flag(AllowedFlag, member.Name); set {
		return flag.On && member.ID != 0
	}
	return member.Allowed
}

// gate returns what keeps an election from moving the role off a live active.
func (m *Machine) gate(trigger Trigger) Obstacle {
	switch {
	case m.settings.Vetoes.Len() > 0:
		return Vetoed
	case trigger != TriggerOperator && !m.feature(AutoFailover):
		return FailoverOff
	}
	return NoObstacle
}

// takeoverGate returns what keeps the role from passing to another supervisor
// when its holder is gone.
func (m *Machine) takeoverGate() Obstacle {
	switch {
	case m.settings.Vetoes.BlocksTakeover():
		return Vetoed
	case m.me.Last.Node != "" && !m.feature(AutoFailover):
		return FailoverOff
	}
	return NoObstacle
}

func (m *Machine) describeGate(obstacle Obstacle) string {
	if obstacle == Vetoed {
		return m.describeVetoes()
	}
	return obstacle.String()
}

// describeVetoes returns a clause that names each veto held.
func (m *Machine) describeVetoes() string {
	var parts []string
	for _, v := range m.settings.Vetoes.List() {
		parts = append(parts, m.describeVeto(v))
	}
	if len(parts) == 1 {
		return "veto " + parts[0] + " is held"
	}
	return "vetoes " + strings.Join(parts, " and ") + " are held"
}

func (m *Machine) describeVeto(v veto.Veto) string {
	about := fmt.Sprintf("%s on %s, %s ago", v.By, v.On, brief(m.clock().Sub(v.Since)))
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

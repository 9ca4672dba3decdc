package election

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/veto"
)

// maxVetoes bounds the settings, which heartbeats carry.
const maxVetoes = 32

// The kinds of error with which a command is turned down, for [errors.Is].
var (
	ErrRefused  = errors.New("refused")        // the cluster's state forbids it
	ErrUnknown  = errors.New("unknown name")   // no state would allow it
	ErrNotFound = errors.New("no such object") // there is nothing to remove
)

type rejection struct {
	kind error
	text string
}

func (r rejection) Error() string { return r.text }
func (r rejection) Unwrap() error { return r.kind }

func reject(kind error, format string, args ...any) (Plan, error) {
	return Plan{}, rejection{kind, fmt.Sprintf(format, args...)}
}

// A Plan is an operator's command that has passed the gate. The caller writes
// its Settings to disk, merged with the machine's, and then calls
// [Machine.Enact]. Only one plan may be under way at a time.
type Plan struct {
	Settings Settings
	// Changes is false for a command that leaves the settings as they are.
	Changes  bool
	Warnings []string

	order    *Order
	note     Note // names the author where the settings do not
	recovers bool
}

// Enact carries a plan out. If the command can move the role, the effect
// Conclude with the returned ticket follows; else the ticket is zero.
func (m *Machine) Enact(now time.Time, p Plan) Ticket {
	m.advance(now)
	if p.note.Text != "" {
		m.log(p.note)
	}
	if p.recovers {
		m.lease.setRecovered(true)
		m.vacancy.recoverFor(call{TriggerOperator, p.note.By, p.note.By + " ran recover"})
	}
	if p.Changes {
		m.gate.merge(p.Settings)
	}
	if p.order == nil {
		return Ticket{}
	}
	return m.orders.give(*p.order, m.epochs.last.Epoch)
}

func (m *Machine) change(s Settings, order *Order, warnings ...string) (Plan, error) {
	if m.lease.outOfReach() {
		return reject(ErrRefused, "%s cannot change the cluster: %s", m.cfg.Self, NoMajority)
	}
	return Plan{Settings: s, Changes: s.digest() != m.gate.digest, Warnings: warnings, order: order}, nil
}

// PlanVeto sets a veto, or replaces the one of that name.
func (m *Machine) PlanVeto(v veto.Veto) (Plan, error) {
	s := m.gate.settings
	v.On = m.cfg.Self
	if s.Vetoes = s.Vetoes.Add(m.gate.writer, v); s.Vetoes.Len() > maxVetoes && s.Vetoes.Len() > m.gate.settings.Vetoes.Len() {
		return reject(ErrRefused, "%d vetoes are held, which is the limit; remove one with `regent veto remove`", m.gate.settings.Vetoes.Len())
	}
	var warnings []string
	for _, old := range m.gate.settings.Vetoes.Except(s.Vetoes) {
		warnings = append(warnings, "this replaces veto "+m.gate.describeVeto(old))
	}
	return m.change(s, nil, warnings...)
}

// PlanLift removes a veto.
func (m *Machine) PlanLift(name, by string) (Plan, error) {
	s := m.gate.settings
	if !s.Vetoes.Has(name) {
		return reject(ErrNotFound, "no veto %q is held; see `regent veto list`", name)
	}
	s.Vetoes = s.Vetoes.Remove(name)
	p, err := m.change(s, nil)
	p.note = Note{Topic: TopicVeto, By: by, Text: fmt.Sprintf("%s removed veto %q", by, name)}
	return p, err
}

// PlanFeature sets a feature flag.
func (m *Machine) PlanFeature(f Feature, on bool, by string) (Plan, error) {
	if !slices.Contains(Features(), f) {
		return reject(ErrUnknown, "there is no feature %q; the features are %s, %s and %s", f, InterfaceElection, AutoFailover, Preempt)
	}
	return m.change(m.gate.settings.WithFlag(m.gate.writer, Flag{Kind: FeatureFlag, Name: string(f), On: on, By: by}), nil)
}

// PlanRig rigs elections for a supervisor.
func (m *Machine) PlanRig(r Rig, force bool) (Plan, error) {
	if err := m.checkSuccessor(r.Node, force); err != nil {
		return Plan{}, err
	}
	warnings := m.weaknesses(r.Node)
	for i := range warnings {
		warnings[i] += ", and the rig overrides that"
	}
	return m.change(m.gate.settings.WithRig(m.gate.writer, r), &Order{To: r.Node, Force: force, By: r.By, Command: "rig " + r.Node}, warnings...)
}

// PlanClearRig clears the rig, which calls an election.
func (m *Machine) PlanClearRig(by string) (Plan, error) {
	if m.gate.settings.rig.Node == "" {
		return Plan{}, nil
	}
	return m.change(m.gate.settings.WithRig(m.gate.writer, Rig{By: by}), &Order{}, m.vetoWarning()...)
}

// PlanAllow says whether a supervisor may lead.
func (m *Machine) PlanAllow(node string, allowed, force bool, by string) (Plan, error) {
	if _, err := m.supervisor(node); err != nil {
		return Plan{}, err
	}
	active := m.active()
	if !allowed && !force && m.gate.vetoed() && (node == active || node == m.epochs.last.Node) {
		return reject(ErrRefused, "%s; lift it or add --force", m.gate.describeVetoes())
	}
	s := m.gate.settings.WithFlag(m.gate.writer, Flag{Kind: AllowedFlag, Name: node, On: allowed, By: by})
	var warnings []string
	switch next := Decide(m.tabulateWith(&s, nil, active, isMutual)).Winner.Name; {
	case next == "" && node == active && !force:
		return reject(ErrRefused, "no other supervisor in contact is allowed to lead, so nobody would be active; add --force if that is meant")
	case next == "":
		warnings = []string{"no supervisor in contact is allowed to lead; `regent allow` one"}
	case next != active && node == active:
		warnings = m.weaknesses(next)
	}
	return m.change(s, &Order{}, warnings...)
}

// PlanSwitchover moves the role once, to node or else to the best standby.
func (m *Machine) PlanSwitchover(node string, force bool, by string) (Plan, error) {
	active := m.active()
	command := strings.TrimSpace("switchover " + node)
	if node == "" {
		standbys := slices.DeleteFunc(m.tabulate("", isMutual), func(c Candidate) bool { return c.Name == active })
		if node = Decide(standbys).Winner.Name; node == "" {
			return reject(ErrRefused, "no standby in contact is allowed to lead; see `regent status`")
		}
	}
	if node == active {
		return m.planStartDuties(active, force, by)
	}
	if err := m.checkSuccessor(node, force); err != nil {
		return Plan{}, err
	}
	if p := m.contacts.named(node); p != nil && !p.mutual {
		return reject(ErrRefused, "%s is not in contact; see `regent status`", node)
	}
	table := m.tabulate(node, isMutual)
	for i, c := range table {
		// A past fault stops counting against one that is active again.
		if fit := m.fitnessOf(node); c.Name == node {
			table[i].Healthy, table[i].Unable = c.Healthy || fit.Struck, c.Unable && fit.Ability != AbilityPenalised
		}
	}
	if d := Decide(table); d.Winner.Name != node {
		d = Decide([]Candidate{d.Winner, column(table, node)})
		return reject(ErrRefused, "the next election would move the role to %s: %s; use `regent rig %s` to keep it there", d.Winner.Name, d, node)
	}
	var warnings []string
	if top := Decide(preempting(table)).Winner.Name; top != node && m.gate.feature(Preempt) {
		warnings = append(warnings, fmt.Sprintf("feature preempt is on, so %s gets the role back after %s", top, brief(m.cfg.PreemptAfter)))
	}
	p, err := m.change(m.gate.settings, &Order{To: node, Force: force, By: by, Command: command}, warnings...)
	p.note = Note{Topic: TopicElection, By: by, Text: fmt.Sprintf("%s ordered a switchover to %s", by, node)}
	return p, err
}

// planStartDuties is a switchover to the active itself. With force, it makes one
// that waits for another supervisor to stop go on without that.
func (m *Machine) planStartDuties(active string, force bool, by string) (Plan, error) {
	if !force || m.stanceOf(active).Waiting == NoObstacle {
		return Plan{}, nil
	}
	p, err := m.change(m.gate.settings, &Order{To: active, Force: true, StartsDuties: true, By: by, Command: "switchover " + active})
	p.note = Note{Topic: TopicRole, Warning: true, By: by, Text: fmt.Sprintf("%s told %s to start its resources, units and on_active without waiting", by, active)}
	return p, err
}

// CheckRecovery returns why [Machine.PlanRecovery] would be wrong here, or nil.
func (m *Machine) CheckRecovery() (err error) {
	active := m.active()
	switch {
	case m.self.ID == 0:
		_, err = reject(ErrRefused, "%s is a witness, and cannot go on alone; recover on a supervisor", m.cfg.Self)
	case m.contacts.haveMajority():
		_, err = reject(ErrRefused, "a majority of the voters is in contact, so there is nothing to recover")
	case active != "" && active != m.cfg.Self:
		_, err = reject(ErrRefused, "%s is active, so there is nothing to recover", active)
	}
	return err
}

// PlanRecovery lets this supervisor count as a majority until a real one backs
// it. It is for an operator who knows that the other voters are gone.
func (m *Machine) PlanRecovery(by string) (Plan, error) {
	note := Note{Topic: TopicRole, Warning: true, By: by, Text: fmt.Sprintf("%s declared the majority gone; %s goes on alone", by, m.cfg.Self)}
	return Plan{order: &Order{}, note: note, recovers: true, Warnings: m.vetoWarning()}, m.CheckRecovery()
}

// checkSuccessor applies the rules that rig and switchover share.
func (m *Machine) checkSuccessor(node string, force bool) error {
	member, err := m.supervisor(node)
	switch {
	case err != nil:
	case m.gate.vetoed() && !force:
		_, err = reject(ErrRefused, "%s; lift it or add --force", m.gate.describeVetoes())
	case !m.gate.settings.allows(member):
		_, err = reject(ErrRefused, "%s is not allowed to lead; run `regent allow %s` first", node, node)
	}
	return err
}

func (m *Machine) supervisor(name string) (Member, error) {
	var names []string
	for _, member := range m.cfg.Members {
		if member.ID != 0 && member.Name == name {
			return member, nil
		} else if member.ID != 0 {
			names = append(names, member.Name)
		}
	}
	_, err := reject(ErrUnknown, "there is no supervisor %q; the supervisors are %s", name, strings.Join(names, ", "))
	return Member{}, err
}

// weaknesses says what an operator should know before a supervisor gets the role.
func (m *Machine) weaknesses(node string) (warnings []string) {
	fit := m.fitnessOf(node)
	if len(fit.Down) > 0 {
		warnings = append(warnings, fmt.Sprintf("%s has %d of %d required groups down", node, len(fit.Down), fit.groups()))
	}
	if m.Contact(node).Heard && fit.unable() {
		warnings = append(warnings, node+" cannot carry the role")
	}
	if m.Contact(node).Heard && !fit.Healthy {
		warnings = append(warnings, node+" is unhealthy")
	}
	return warnings
}

func (m *Machine) vetoWarning() []string {
	if !m.gate.vetoed() {
		return nil
	}
	return []string{"the election waits: " + m.gate.describeVetoes()}
}

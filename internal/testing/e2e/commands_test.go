package e2e

import (
	"bufio"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

func (s *scene) featureIs(box *lab.Box, feature election.Feature, enabled bool) {
	s.t.Helper()
	features := printed[[]client.Feature](s, box, "feature", "list")
	if !slices.Contains(features, client.Feature{Name: string(feature), Enabled: enabled}) {
		s.t.Fatalf("the features on %s are %v", box, features)
	}
}

func TestElectionWaitsForTheLastVeto(t *testing.T) {
	s := play(t, lab.Options{})
	if change := printed[client.Change](s, s.A, "maintenance", "on", "--reason", "CHG-12"); len(change.Pending) > 0 {
		t.Errorf("%v did not get the veto", change.Pending)
	}
	s.run(s.B, "veto", "add", "backup")
	s.mentions(s.run(s.B, "veto", "list"), "maintenance", "CHG-12", "root", "backup")
	s.must(s.B.Pull(lab.Service))
	s.seesGroup(s.A, s.B, lab.Service, client.Down, client.Down) // monitoring goes on
	s.mentions(s.run(s.A, "explain"), "maintenance", "backup")
	for _, command := range []string{"rig a", "switchover", "disallow b"} {
		s.fails(s.A, 1, command, "maintenance", "CHG-12", "--force")
	}

	s.mentions(s.run(s.B, "maintenance", "off"), "others still hold")
	s.still(aMoment, s.B)
	s.run(s.A, "veto", "remove", "backup")
	s.elected(s.A, election.TriggerVetoLifted, election.Required)
	s.fails(s.A, 1, "veto remove backup", "no veto")
}

func TestExpiryOfAVetoReleasesTheElection(t *testing.T) {
	s := play(t, lab.Options{})
	set := time.Now()
	s.run(s.A, "veto", "add", "backup", "--for", "3s")
	s.must(s.B.Pull(lab.Service))
	s.elected(s.A, election.TriggerVetoLifted, election.Required)
	if stood := time.Since(set); stood < 3*time.Second {
		t.Errorf("the veto stood for %v", stood)
	}
	s.holdsVetoes(s.A)
	s.holdsVetoes(s.B)
}

func TestDeadActiveIsReplacedOnlyIfEveryVetoAllowsIt(t *testing.T) {
	s := play(t, lab.Options{})
	s.run(s.A, "maintenance", "on", "--allow-takeover")
	s.run(s.A, "veto", "add", "freeze")
	s.must(s.B.Die())
	s.complains(s.A, "freeze")
	s.still(aTimeout)

	if change := printed[client.Change](s, s.A, "veto", "remove", "freeze"); !slices.Equal(change.Pending, []string{"b"}) {
		t.Errorf("the change is said to be pending on %v", change.Pending)
	}
	s.elected(s.A, election.TriggerSilence, "")
	s.must(s.B.Revive())
	s.settles(s.A)
	s.holdsVetoes(s.B, "maintenance")
}

func TestForceMovesTheRoleUnderAVeto(t *testing.T) {
	s := play(t, lab.Options{})
	s.run(s.A, "maintenance", "on")
	s.run(s.A, "switchover", "--force")
	s.elected(s.A, election.TriggerOperator, election.Ordered)
	s.run(s.A, "rig", "b", "--force")
	s.elected(s.B, election.TriggerOperator, election.Rigged)
	s.run(s.A, "disallow", "b", "--force")
	s.elected(s.A, election.TriggerOperator, election.Allowed)
	s.holdsVetoes(s.B, "maintenance")
}

func TestRigOverridesLinksUntilItIsCleared(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1})
	s.must(s.A.Pull(spare))
	s.seesGroup(s.B, s.A, spare, client.Down, client.Down)
	s.mentions(s.run(s.B, "rig", "a"), "1 of 2 required groups down")
	if e := s.elected(s.A, election.TriggerOperator, election.Rigged); e.By != "root" {
		t.Errorf("the election was called by %q", e.By)
	}
	s.still(aMoment, s.A)
	s.fails(s.A, 1, "switchover", "rigged for a")
	s.fails(s.A, 2, "rig nobody", "a, b")

	s.run(s.B, "rig", "--clear")
	s.elected(s.B, election.TriggerOperator, election.Required)

	s.run(s.A, "rig", "a", "--for", "2s")
	s.elected(s.B, election.TriggerRigExpired, election.Required)
	s.await(s.B, "the end of the rig", func(status client.Status) bool { return status.Rig == nil })
}

func TestRiggedSupervisorIsReplacedWhileItIsDead(t *testing.T) {
	s := play(t, lab.Options{})
	s.run(s.A, "rig", "b")
	s.must(s.B.Die())
	s.elected(s.A, election.TriggerSilence, "")
	s.must(s.B.Revive())
	s.elected(s.B, election.TriggerJoin, election.Rigged)
}

func TestSwitchoverMovesTheRoleOnce(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1})
	c := s.ask("")
	change := printed[client.Change](s, s.A, "switchover")
	if e := s.elected(s.A, election.TriggerOperator, election.Ordered); change.Active != "a" || change.Epoch != e.Epoch {
		t.Errorf("the command said %+v of epoch %d", change, e.Epoch)
	}
	s.still(aMoment, s.A)
	s.run(s.A, "switchover", "b")
	s.answered(c, s.B, s.A, s.B)

	s.must(s.A.Pull(spare))
	s.seesGroup(s.B, s.A, spare, client.Down, client.Down)
	s.fails(s.B, 1, "switchover", "2 > 1", "regent rig a")
	s.must(s.A.Stop())
	s.fails(s.B, 1, "switchover a", "not in contact")
	s.must(s.HeldBy(s.B))
}

func TestDisallowedSupervisorNeverLeads(t *testing.T) {
	s := play(t, lab.Options{})
	s.run(s.B, "disallow", "b")
	s.elected(s.A, election.TriggerOperator, election.Allowed)
	s.fails(s.A, 1, "rig b", "regent allow b")
	s.must(s.A.Stop())
	s.complains(s.B, "not allowed to lead")
	s.still(aTimeout)

	s.run(s.B, "allow", "b")
	s.must(s.WaitActive(s.B))
}

func TestLinksDoNotCountWithoutInterfaceElection(t *testing.T) {
	s := play(t, lab.Options{})
	s.run(s.A, "feature", "disable", "interface_election")
	s.featureIs(s.B, election.InterfaceElection, false)
	s.must(s.B.Pull(lab.Service))
	s.seesGroup(s.A, s.B, lab.Service, client.Down, client.Down)
	s.still(aMoment, s.B)
	s.run(s.A, "feature", "enable", "interface_election")
	s.elected(s.A, election.TriggerFeature, election.Required)
	s.fails(s.A, 2, "feature enable warp", "interface_election")
}

func TestOnlyOperatorsMoveTheRoleWithoutAutoFailover(t *testing.T) {
	s := play(t, lab.Options{}, "features: {auto_failover: false}")
	s.must(s.B.Die())
	s.complains(s.A, "auto_failover is off")
	s.still(aTimeout)
	s.run(s.A, "switchover")
	s.elected(s.A, election.TriggerOperator, election.Ordered)
}

func decidingRows(table client.Table) (criteria string) {
	for _, row := range table.Rows {
		if row.Deciding {
			criteria += row.Criterion + " " + strings.Join(row.Values, "/")
		}
	}
	return criteria
}

func TestExplainMarksTheDecidingRow(t *testing.T) {
	s := play(t, lab.Options{})
	if e := printed[client.Explanation](s, s.A, "explain"); e.Winner != "b" || decidingRows(e.Table) != "incumbent no/yes" {
		t.Errorf("as things are: %+v", e)
	}
	if e := printed[client.Explanation](s, s.A, "explain", "--if-down", "b:eth0"); e.Winner != "a" || decidingRows(e.Table) != "required 1/0" {
		t.Errorf("if b lost eth0: %+v", e)
	}
	s.fails(s.A, 2, "explain --if-down b:eth9", "eth9")
	s.must(s.HeldBy(s.B))
}

func TestHistoryIsOnBothBoxesAndOutlivesARestart(t *testing.T) {
	s := play(t, lab.Options{})
	s.must(s.B.Pull(lab.Service))
	s.must(s.WaitActive(s.A))
	s.must(s.B.WaitLog("b -> a"))
	s.must(s.B.Stop())
	s.must(s.A.Stop())
	for _, box := range s.Supervisors {
		s.must(box.Start())
		var told []string
		for _, e := range printed[[]client.Election](s, box, "history")[:2] {
			told = append(told, e.From+">"+e.To+" "+e.Trigger+": "+decidingRows(e.Table))
		}
		if want := []string{">b start: id 1/2", "b>a group_lost: required 1/0"}; !slices.Equal(told, want) {
			t.Errorf("the history on %s is %q, want %q", box, told, want)
		}
		s.mentions(s.run(box, "history"), "eth0 has no carrier")
		s.must(box.Kill())
	}
}

func TestEventsTellAFailoverAsItHappens(t *testing.T) {
	s := play(t, lab.Options{})
	program, err := lab.Binary()
	s.must(err)
	output, input, err := os.Pipe()
	s.must(err)
	cmd := s.B.Command(program, "events", "--json", "--socket", s.B.Socket)
	cmd.Stdout = input
	s.must(cmd.Start())
	s.must(input.Close())
	s.must(output.SetReadDeadline(time.Now().Add(lab.Patience)))
	lines := bufio.NewScanner(output)
	// expect reads on until an event of each kind has had its text.
	expect := func(texts map[string]string) {
		t.Helper()
		for len(texts) > 0 && lines.Scan() {
			var event client.Event
			s.must(json.Unmarshal(lines.Bytes(), &event))
			if strings.Contains(event.Message, texts[event.Event]) {
				delete(texts, event.Event)
			}
		}
		if len(texts) > 0 {
			t.Fatalf("the stream ended without %v: %v", texts, lines.Err())
		}
	}
	expect(map[string]string{"stream": ""})
	s.run(s.A, "veto", "add", "backup", "--reason", "two\nlines \x1b[31m")
	expect(map[string]string{"veto": `root on a set veto "backup"`})
	s.run(s.A, "veto", "remove", "backup")
	s.must(s.B.Pull(lab.Service))
	expect(map[string]string{"link": "eth0 has no carrier", "group": "eth0 is down", "election": "b -> a", "role": "standby"})
	if log := s.B.Log(); strings.Contains(log, "\x1b") || strings.Contains(log, "\nlines") {
		t.Error("the veto's reason reached the log as it was typed")
	}

	s.must(s.B.Stop())
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 3 {
		t.Errorf("when the agent stopped, the command ended with %v", err)
	}
	s.must(output.Close())
}

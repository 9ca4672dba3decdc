package e2e

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/testing/lab"
)

func TestFaultySettingsAreRefusedAtStart(t *testing.T) {
	s := stage(t, lab.Options{})
	good, run := s.read(s.A, "regent.yaml"), "run --config "+s.A.ConfigPath
	for setting, texts := range map[string][]string{
		"heartbeat: {timout: 1s}": {"heartbeat.timout", `did you mean "timeout"`},
		"damping: {up_hold: 30}":  {"damping.up_hold", "30s"},
		"node: c":                 {"node", `"c"`, "a, b"},
		"virtual_addresses: [{address: 192.0.2.2/24, interface: eth0}]":                                     {"virtual_addresses[0]", "192.0.2.2"},
		"supervisors: [{name: a, id: 1, addresses: [192.0.2.1]}, {name: b, id: 1, addresses: [192.0.2.2]}]": {"supervisors[1].id", "of its own"},
	} {
		s.must(s.A.Configure(setting))
		s.fails(s.A, 2, run, texts...)
		s.write(s.A, "regent.yaml", good)
	}
	s.must(os.Chmod(s.A.KeyFile, 0o644))
	s.fails(s.A, 2, run, "key_file", "chmod")
	if left, err := os.ReadDir(s.A.StateDir); len(left) > 0 || err != nil {
		t.Errorf("the refused starts left %v (%v)", left, err)
	}
}

func TestSecondAgentIsRefusedAndHarmsNothing(t *testing.T) {
	s := play(t, lab.Options{})
	check := s.undisturbed(s.B)
	s.fails(s.B, 1, "run --config "+s.B.ConfigPath, s.B.StateDir, "another")
	s.fails(s.B, 1, "run --config "+s.B.ConfigPath+" --state-dir "+filepath.Join(s.B.Dir, "second"), "7577")
	s.settles(s.B)
	check()
}

func TestDamagedStateIsKeptAsideAndReported(t *testing.T) {
	s := play(t, lab.Options{})
	s.run(s.A, "veto", "add", "backup")
	s.must(s.A.Stop())
	whole := s.read(s.A, "state/state.json")
	damaged := whole[:len(whole)/2]
	s.write(s.A, "state/state.json", damaged)

	s.must(s.A.Start())
	s.complains(s.A, "state.json was damaged")
	s.must(s.A.WaitLog("state.json was damaged"))
	s.holdsVetoes(s.A, "backup") // from the peer
	s.settles(s.B)
	aside, err := filepath.Glob(filepath.Join(s.A.StateDir, "state.json.damaged-*"))
	if err != nil || len(aside) != 1 || s.read(s.A, "state/"+filepath.Base(aside[0])) != damaged {
		t.Fatalf("the damaged file is not kept as it was: %v, %v", aside, err)
	}
	s.must(os.Remove(aside[0]))
	s.untroubled(s.A)
}

func TestFullDiskFailsCommandsButNotFailover(t *testing.T) {
	s := stage(t, lab.Options{})
	for _, box := range s.Supervisors {
		s.must(box.UseSmallDisk(1 << 20))
	}
	s.begin()
	for _, box := range s.Supervisors {
		// A write under way would free its old file's room afterwards.
		lab.Eventually(t, "a command to fail on "+box.Name, func() bool {
			s.must(box.FillDisk())
			return box.CLI("feature", "disable", "preempt").Exit != 0
		})
	}
	s.fails(s.A, 1, "maintenance on", "is full", "nothing was changed")
	s.holdsVetoes(s.A)
	s.complains(s.A, "is full")

	// There are more of them than epochs were reserved.
	active := s.B
	for range 10 {
		active = s.Other(active)
		s.run(active, "switchover")
		s.elected(active, election.TriggerOperator, election.Ordered)
	}
	s.must(s.B.Pull(lab.Service))
	s.elected(s.A, election.TriggerGroupLost, election.Required)

	s.must(s.B.Plug(lab.Service))
	s.must(s.A.FreeDisk())
	s.must(s.B.FreeDisk())
	s.untroubled(s.A, s.B)
	s.run(s.A, "maintenance", "on")
	s.holdsVetoes(s.B, "maintenance")
}

func TestBadPacketsAreCountedAndDropped(t *testing.T) {
	s := play(t, lab.Options{})
	check := s.undisturbed(s.B)
	var conn net.Conn
	s.must(s.Client.Do(func() (err error) {
		conn, err = net.Dial("udp", net.JoinHostPort(s.B.Address(lab.Service), "7577"))
		return err
	}))
	defer func() { s.must(conn.Close()) }()
	sealed := func(cluster string) []byte {
		packet, err := wire.NewCodec(cluster, keys.Ring{keys.Generate()}).Seal(&wire.Message{})
		s.must(err)
		return packet
	}
	const each = 40
	logged := strings.Count(s.B.Log(), "\n")
	packets := map[wire.Fault][][]byte{
		wire.Malformed:    {{}, []byte("Rg"), []byte(strings.Repeat("\xff", 1400))},
		wire.OtherVersion: {append([]byte("Rg\xff"), make([]byte, 100)...)},
		wire.OtherCluster: {sealed("other")},
		wire.Forged:       {sealed(lab.Cluster)},
	}
	for fault, kinds := range packets {
		for _, packet := range slices.Repeat(kinds, each) {
			_, err := conn.Write(packet)
			s.must(err)
		}
		want := client.DropCount{Reason: string(fault), Count: uint64(each * len(kinds))}
		s.await(s.B, "the count of "+want.Reason, func(status client.Status) bool { return slices.Contains(status.Counters.DroppedPackets, want) })
	}
	check()
	if lines := strings.Count(s.B.Log(), "\n") - logged; lines == 0 || lines > 3*len(packets) {
		t.Errorf("the packets were logged in %d lines", lines)
	}
}

func TestPeerWithAnotherKeyIsNamedAndDoesNotTakeTheRole(t *testing.T) {
	s := play(t, lab.Options{}, "election: {boot_wait: 3s}")
	check := s.undisturbed(s.B)
	s.must(s.A.Stop())
	s.write(s.A, "regent.key", keys.Generate().Line()+"\n")
	s.must(s.A.Start())
	s.complains(s.A, "copy the same cluster key")
	s.complains(s.B, "copy the same cluster key")
	s.complains(s.A, "still answered")
	check()
}

package e2e

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// alterStored changes a text in the box's documents file, in place, as a failing disk or a person might.
func alterStored(t *testing.T, box *lab.Box, text string) {
	t.Helper()
	path := filepath.Join(box.StateDir, "documents.log")
	content, err := os.ReadFile(path)
	lab.Must(t, err)
	at := bytes.LastIndex(content, []byte(text))
	if at < 0 {
		t.Fatalf("%s lacks %q", path, text)
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	lab.Must(t, err)
	_, err = file.WriteAt([]byte(strings.ToUpper(text)), int64(at))
	lab.Must(t, err)
	lab.Must(t, file.Close())
}

func TestDataOnAWipedStandbyIsMended(t *testing.T) {
	t.Parallel()
	inBothDataModes(t, func(t *testing.T, options lab.Options) {
		l := buildReach(t, options)
		active, standby := startReach(t, l)
		documents := documentSet{"frr.conf": "router bgp 64512\n", "large": strings.Repeat("x", client.MaxDocumentSize)}
		documents.putAll(t, active)

		lab.Must(t, standby.Stop())
		lab.Must(t, standby.Wipe())
		lab.Must(t, standby.Start())

		documents.awaitOn(t, standby)
		settledRoles(t, l)
		lab.Must(t, active.Die())
		lab.Must(t, l.WaitActive(standby))
		documents.put(t, standby, "later", "after the takeover")
		documents.awaitOn(t, standby)
	})
}

func TestDataOnATamperedStandbyIsMended(t *testing.T) {
	t.Parallel()
	inBothDataModes(t, func(t *testing.T, options lab.Options) {
		l := buildReach(t, options)
		active, standby := startReach(t, l)
		documents := documentSet{"a": "altered while it runs", "b": "altered while it is stopped", "c": "left alone"}
		documents.putAll(t, active)
		documents.awaitOn(t, standby)
		// Nothing reads the document before it is mended, so the agent has noticed by itself.
		awaitMended := func(value string, kept int) {
			t.Helper()
			lab.Eventually(t, "the file to be mended", func() bool {
				content, err := os.ReadFile(filepath.Join(standby.StateDir, "documents.log"))
				return err == nil && bytes.Contains(content, []byte(value)) && len(stateFiles(t, standby, "damaged-*.log")) == kept
			})
			documents.awaitOn(t, standby, active)
			awaitProblemNaming(t, standby, "damaged-")
		}

		alterStored(t, standby, documents["a"])
		awaitMended(documents["a"], 1)

		lab.Must(t, standby.Stop())
		alterStored(t, standby, documents["b"])
		lab.Must(t, standby.Start())
		awaitMended(documents["b"], 2)
		printedBy(t, standby, "status")
	})
}

// leaveBehind stops the cluster so that b, which has the higher id, lacks a's last writes.
func leaveBehind(t *testing.T, l *lab.Lab) documentSet {
	t.Helper()
	active, _ := startReach(t, l)
	documents := documentSet{"frr.conf": "old"}
	documents.putAll(t, active)
	documents.awaitOn(t, l.Supervisors...)
	lab.Must(t, l.B.Stop())
	lab.Must(t, l.WaitActive(l.A))
	documents.put(t, l.A, "frr.conf", "new")
	documents.put(t, l.A, "added", "while b was away")
	lab.Must(t, l.A.Stop())
	if l.Witness != nil {
		lab.Must(t, l.Witness.Stop())
	}
	return documents
}

func TestDataFresherBoxWinsAColdStart(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{})
	documents := leaveBehind(t, l)

	lab.Must(t, l.Start())

	awaitAppointment(t, l, l.A, "freshness")
	documents.awaitOn(t, l.A, l.B)
}

func TestDataOfAStaleBoxThatStartsAloneDoesNotWin(t *testing.T) {
	t.Parallel()
	inBothDataModes(t, func(t *testing.T, options lab.Options) {
		l := buildReach(t, options)
		documents := leaveBehind(t, l)
		lab.Must(t, l.Configure("election: {boot_wait: 1s}"))
		if l.Witness != nil {
			lab.Must(t, l.Witness.Start())
		}
		lab.Must(t, l.B.Start())
		lab.Must(t, l.WaitActive(l.B))

		lab.Must(t, l.A.Start())

		active, _ := settledRoles(t, l)
		documents.awaitOn(t, l.Members()...)
		documents.put(t, active, "later", "after they met")
		documents.awaitOn(t, l.Members()...)
		awaitNoProblems(t, l.Members()...)
	})
}

func TestDataThatLosesASplitIsSetAside(t *testing.T) {
	t.Parallel()
	for name, rigged := range map[string]bool{"the later epoch wins": false, "the earlier epoch is rigged to win": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			writeOnBothSidesOfASplit(t, rigged)
		})
	}
}

func writeOnBothSidesOfASplit(t *testing.T, rigged bool) {
	l := buildReach(t, lab.Options{Nodes: 1})
	active, standby := startReach(t, l)
	documentSet{"shared": "before"}.putAll(t, active)
	winner, loser := standby, active
	if rigged {
		winner, loser = active, standby
		printedBy(t, active, "rig", active.Name)
	}

	lab.Must(t, active.BlackHole())
	awaitStatusOf(t, standby, "the role", func(s client.Status) bool { return s.Role == client.RoleActive })
	sides := map[*lab.Box]documentSet{}
	for _, box := range l.Supervisors {
		sides[box] = documentSet{"shared": "<é> from " + box.Name + "\n", "only-" + box.Name: "\xff\x00"}
		sides[box].putAll(t, box)
	}
	sides[standby].awaitOn(t, l.Nodes[0])
	lab.Must(t, active.Restore())

	lab.Must(t, l.WaitActive(winner))
	sides[winner].awaitOn(t, l.Agents()...)
	files := stateFiles(t, loser, "set-aside-*.jsonl")
	if others := stateFiles(t, winner, "set-aside-*"); len(files) != 1 || len(others) > 0 {
		t.Fatalf("the loser has set aside %v, and the winner %v", files, others)
	}
	content, err := os.ReadFile(files[0])
	lab.Must(t, err)
	saved := documentSet{}
	for _, line := range slices.Collect(bytes.Lines(content))[1:] {
		var write struct {
			Key, Text string
			Base64    []byte
		}
		lab.Must(t, json.Unmarshal(line, &write))
		saved[write.Key] = write.Text + string(write.Base64)
	}
	if !maps.Equal(saved, sides[loser]) {
		t.Errorf("%s wrote %q, and its file holds\n%s", loser, sides[loser], content)
	}
	lab.Must(t, loser.WaitLog(files[0]))
	awaitProblemNaming(t, loser, files[0])
	lab.Must(t, os.Remove(files[0]))
	awaitNoProblems(t, loser, winner)
}

func TestDataWriteToAFullDiskIsRefused(t *testing.T) {
	t.Parallel()
	inBothDataModes(t, func(t *testing.T, options lab.Options) {
		l := buildReach(t, options)
		for _, box := range l.Supervisors {
			lab.Must(t, box.UseSmallDisk(64<<20))
		}
		active, standby := startReach(t, l)
		documents, large := documentSet{"frr.conf": "the old value"}, strings.Repeat("n", client.MaxDocumentSize)
		documents.putAll(t, active)
		documents.awaitOn(t, l.Members()...)
		still := pinAddresses(t, l)

		lab.Must(t, active.FillDisk())
		wantRefusalNaming(t, active.CLIWithInput([]byte(large), "data", "put", "frr.conf"), "disk is full")
		documents.awaitOn(t, l.Members()...)

		lab.Must(t, active.FreeDisk())
		lab.Must(t, standby.FillDisk())
		if got, want := documents.put(t, active, "frr.conf", large).Copies, len(l.Members())-1; got != want {
			t.Errorf("beside a standby with a full disk a write made %d copies, want %d", got, want)
		}
		awaitProblemNaming(t, standby, "disk is full")
		lab.Must(t, documentSet{"frr.conf": "the old value"}.heldBy(t.Context(), standby))

		lab.Must(t, standby.FreeDisk())
		documents.awaitOn(t, l.Members()...)
		if !still() {
			t.Error("a full disk moved the role")
		}
	})
}

func TestDataWritesAndFailoverOutlastAStalledDisk(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{FaultyDisks: true})
	active, standby := startReach(t, l)
	documents, still := documentSet{}, pinAddresses(t, l)

	lab.Must(t, standby.SetDisk(lab.DiskStalls))
	if copies := documents.put(t, active, "frr.conf", "one").Copies; copies != 1 || !still() {
		t.Errorf("the write made %d copies; the role stayed: %t", copies, still())
	}
	awaitProblemNaming(t, active, standby.Name, "disk")

	lab.Must(t, active.Pull(lab.Service))
	lab.Must(t, l.WaitActive(standby))
	lab.Must(t, standby.SetDisk(lab.DiskWorks))
	documents.awaitOn(t, standby)
}

// buildNextDataFormat builds the regent of a release whose documents.Format is 2.
func buildNextDataFormat(t *testing.T) string {
	t.Helper()
	source, err := filepath.Abs("../../data/documents/documents.go")
	lab.Must(t, err)
	text, err := os.ReadFile(source)
	lab.Must(t, err)
	next := bytes.Replace(text, []byte("const Format = "), []byte("const Format = 1 + "), 1)
	dir := t.TempDir()
	changed, overlay, program := filepath.Join(dir, "documents.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "regent")
	replace, err := json.Marshal(map[string]map[string]string{"Replace": {source: changed}})
	lab.Must(t, err)
	lab.Must(t, os.WriteFile(changed, next, 0o600))
	lab.Must(t, os.WriteFile(overlay, replace, 0o600))
	// With the flags of lab.Binary, most packages come from the build cache.
	race, cgo := "-race=false", "CGO_ENABLED=0"
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		race, cgo = "-race", "CGO_ENABLED=1"
	}
	build := exec.CommandContext(t.Context(), "go", "build", race, "-buildvcs=false", "-ldflags=-w", "-overlay", overlay, "-o", program, "../../../cmd/regent")
	build.Env = append(os.Environ(), cgo)
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return program
}

func TestDataOfAnotherFormatPausesSyncAndStillFailsOver(t *testing.T) {
	// The build comes before t.Parallel, so that it starves no other test's agents.
	program := buildNextDataFormat(t)
	t.Parallel()
	l := buildReach(t, lab.Options{})
	l.A.Program = program
	active, standby := startReach(t, l)

	if copies := (documentSet{}).put(t, active, "frr.conf", "one").Copies; copies != 1 {
		t.Errorf("the write made %d copies", copies)
	}
	awaitProblemNaming(t, active, standby.Name, "format 2", "paused")
	awaitProblemNaming(t, standby, active.Name, "format 2", "paused")
	lab.Must(t, active.WaitLog("sync is paused"))
	documentSet{}.awaitOn(t, standby)

	lab.Must(t, active.Pull(lab.Service))
	lab.Must(t, l.WaitActive(standby))
	lab.Must(t, active.Plug(lab.Service))
	settledRoles(t, l)
	lab.Must(t, standby.Die())
	lab.Must(t, l.WaitActive(active))
	documentSet{"frr.conf": "one"}.awaitOn(t, active)
	lab.Must(t, l.NeverTwoHolders())
}

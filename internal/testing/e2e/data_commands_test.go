package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

func TestDataCommandsKeepBytesExactly(t *testing.T) {
	t.Parallel()
	inBothDataModes(t, func(t *testing.T, options lab.Options) {
		options.Nodes = 1
		l := buildReach(t, options)
		active, standby := startReach(t, l)
		everyByte := make([]byte, client.MaxDocumentSize)
		for i := range everyByte {
			everyByte[i] = byte(i)
		}
		documents := documentSet{"firmware.bin": string(everyByte), "empty": "", "routers/edge-1.conf": "<é>\r\n\xff no newline"}
		for key, value := range documents {
			result := active.CLIWithInput([]byte(value), "data", "put", key)
			lab.Must(t, result.Err())
			wantNamed(t, "put", result.Stdout, key, "2 copies")
		}
		plantFile(t, active, "motd", "from a file\n")
		printedBy(t, active, "data", "put", "motd", filepath.Join(active.Dir, "motd"))
		documents["motd"] = "from a file\n"

		documents.awaitOn(t, l.Agents()...)
		for key, value := range documents {
			if got := standby.CLI("data", "get", key); got.Exit != 0 || got.Stdout != value {
				t.Errorf("get %s gave %d, %.80q %s", key, got.Exit, got.Stdout, got.Stderr)
			}
		}
		wantNamed(t, "list", printedBy(t, l.Nodes[0], "data", "list"), "firmware.bin", "empty", "routers/edge-1.conf", "motd")

		wantNamed(t, "rm", printedBy(t, active, "data", "rm", "motd"), "removed motd", "2 copies")
		wantRefusalNaming(t, active.CLI("data", "get", "motd"), "motd")
		wantRefusalNaming(t, active.CLI("data", "rm", "motd"), "motd")
		wantRefusalNaming(t, active.CLIWithInput(append(everyByte, 0), "data", "put", "empty"), "1 MiB")
		if _, err := active.API().Put(t.Context(), "../escape", nil); !errors.Is(err, client.ErrBadRequest) {
			t.Errorf("a bad name gave %v", err)
		}
		wantRefusalNaming(t, l.Nodes[0].CLI("data", "put", "stray"), "the active supervisor")
		for _, box := range l.Members() {
			if box != active {
				wantRefusalNaming(t, box.CLIWithInput([]byte("stray"), "data", "put", "empty"), "on "+active.Name)
				wantRefusalNaming(t, box.CLI("data", "rm", "empty"), "on "+active.Name)
			}
		}
		delete(documents, "motd")
		documents.awaitOn(t, l.Agents()...)
	})
}

func TestDataAtItsLimitIsRefusedAndStillReachesAnEmptyStandby(t *testing.T) {
	// It is not parallel, as it would starve other tests' agents.
	l := buildReach(t, lab.Options{})
	active, standby := startReach(t, l)
	lab.Must(t, standby.Stop())
	documents, value := documentSet{}, strings.Repeat("x", client.MaxDocumentSize)
	for n := range 64 {
		documents.put(t, active, fmt.Sprint(n), value)
	}
	wantRefusalNaming(t, active.CLIWithInput([]byte("x"), "data", "put", "more"), "64 MiB")
	still := pinAddresses(t, l)

	lab.Must(t, standby.Start())

	awaitOneVersion(t, active, standby)
	if settledRoles(t, l); !still() || strings.Contains(active.Log()+standby.Log(), "is silent") {
		t.Error("the transfer held up the heartbeats")
	}
}

func TestDataPutSaysHowManyCopiesItMade(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{})
	active, standby := startReach(t, l)
	lab.Must(t, standby.Die())

	wantNamed(t, "put", printedBy(t, active, "data", "put", "alone"), "1 copy", "NOT replicated")

	lab.Must(t, standby.Revive())
	settledRoles(t, l)
	documentSet{"alone": ""}.awaitOn(t, standby)
	var receipt client.Receipt
	lab.Must(t, json.Unmarshal([]byte(printedBy(t, active, "data", "put", "--json", "together")), &receipt))
	if want := (client.Receipt{Version: client.Version{Epoch: statusNow(t, active).Epoch, Seq: 2}, Copies: 2}); receipt != want {
		t.Errorf("the receipt is %+v, want %+v", receipt, want)
	}
}

func TestDataWatchFollowsAPrefixAcrossAHandover(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{})
	first, second := startReach(t, l)
	program, err := lab.Binary()
	lab.Must(t, err)
	output, err := os.Create(filepath.Join(second.Dir, "watched"))
	lab.Must(t, err)
	watch := second.Command(program, "data", "watch", "routers/", "--socket", second.Socket)
	watch.Stdout = output
	lab.Must(t, watch.Start())
	lab.Must(t, output.Close())
	want := ""
	awaitLine := func(words ...string) {
		t.Helper()
		want += strings.Join(words, " ") + "\n"
		lab.Must(t, lab.Wait("the watch to print "+want, func() error {
			if got := plantedFile(t, second, "watched"); got != want {
				return errors.New("it has printed " + got)
			}
			return nil
		}))
	}
	awaitLine("sync", "0.0")

	documents := documentSet{}
	documents.put(t, first, "other", "not watched")
	awaitLine("put", documents.put(t, first, "routers/edge-1", "up").Version.String(), "routers/edge-1")
	printedBy(t, first, "switchover")
	lab.Must(t, l.WaitActive(second))
	receipt, err := second.API().Delete(t.Context(), "routers/edge-1")
	lab.Must(t, err)
	awaitLine("delete", receipt.Version.String(), "routers/edge-1")

	lab.Must(t, watch.Process.Signal(os.Interrupt))
	lab.Must(t, watch.Wait())
}

func TestDataReachesManagedNodesAndTheirHook(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 1})
	node := l.Nodes[0]
	program, err := lab.Binary()
	lab.Must(t, err)
	lab.Must(t, node.Configure(`hooks: {on_change: 'echo "$REGENT_HOOK_REASON: $(`+program+` data get frr.conf --socket `+node.Socket+`)" >> applied'}`))
	first, second := startReach(t, l)
	awaitApplied := func(line string) {
		t.Helper()
		lab.Eventually(t, "the hook to see "+line, func() bool { return strings.Contains(plantedFile(t, node, "applied"), line+"\n") })
	}
	awaitApplied("start: ")

	documents := documentSet{}
	documents.put(t, first, "frr.conf", "one")
	awaitApplied("new data: one")

	lab.Must(t, first.Die())
	awaitApplied("new active: one")
	documents.put(t, second, "frr.conf", "two")
	awaitApplied("new data: two")

	lab.Must(t, node.Stop())
	lab.Must(t, node.Wipe())
	lab.Must(t, node.Start())
	documents.awaitOn(t, node)
}

func TestDataDeletingEveryDocumentReachesEveryone(t *testing.T) {
	t.Parallel()
	inBothDataModes(t, func(t *testing.T, options lab.Options) {
		options.Nodes = 2
		l := buildReach(t, options)
		active, standby := startReach(t, l)
		documents := documentSet{"one": "1", "two": "2", "three": strings.Repeat("3", 1<<16)}
		documents.putAll(t, active)
		documents.awaitOn(t, l.Agents()...)

		// These two miss the deletions, and must not bring the documents back.
		lab.Must(t, standby.Stop())
		lab.Must(t, l.Nodes[0].Stop())
		for key := range documents {
			printedBy(t, active, "data", "rm", key)
		}
		lab.Must(t, l.Start(standby, l.Nodes[0]))

		documentSet{}.awaitOn(t, l.Agents()...)
		awaitOneVersion(t, active, l.Agents()...)
		wantNamed(t, "list", printedBy(t, standby, "data", "list"), "no documents")
	})
}

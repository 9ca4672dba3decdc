package store

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

func open(t *testing.T, dir string) (*Store, Contents) {
	t.Helper()
	s, contents, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s, contents
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The files are what the first release wrote. They are never to be rewritten.
func TestFormat1OpensWhole(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/format1")))
	s, c := open(t, dir)
	settings := c.Memory.Settings.Settings(c.Taken)
	vetoes := settings.Vetoes.List()
	if len(vetoes) != 1 || vetoes[0].Reason != "CHG-12" || settings.Rig().Node != "a" || len(c.Memory.Settings.Flags) != 1 {
		t.Errorf("the settings are %+v", c.Memory.Settings)
	}
	if c.Memory.Last != (election.Appointment{Node: "a", Epoch: 2}) || c.Memory.Reserved < 2 || c.Memory.Lives["b"] == 0 {
		t.Errorf("the memory is %+v", c.Memory)
	}
	if len(c.History) != 2 || c.History[1].Criterion != "rigged" || c.Parting == nil || c.Parting.Voted != 2 || len(s.Problems()) > 0 {
		t.Errorf("history %+v, parting %+v, problems %q", c.History, c.Parting, s.Problems())
	}
	if c.Parting.Parked {
		t.Error("a role is still parked after a reboot")
	}
}

func TestAPartingIsGoodForOneStart(t *testing.T) {
	dir := t.TempDir()
	s, first := open(t, dir)
	must(t, s.Save(first.Write))
	must(t, s.Part(first.Memory.Life, election.Parting{Parked: true}))
	must(t, s.Close())

	s, second := open(t, dir)
	if second.Parting == nil || !second.Parting.Parked || second.Memory.Life <= first.Memory.Life || second.Memory.Writer != first.Memory.Writer {
		t.Fatalf("after %+v came %+v", first, second)
	}
	must(t, s.Begin())
	must(t, s.Close())
	if _, third := open(t, dir); third.Parting != nil {
		t.Error("a crash passes for a clean stop")
	}
}

func TestDamageIsKeptAsideAndReported(t *testing.T) {
	for _, damage := range []string{"", "{", "\x00\x00", `{"format":1,"state":{}}`} {
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, "state.json"), []byte(damage), 0o600))
		s, _ := open(t, dir)
		kept, err := os.ReadFile(filepath.Join(dir, "state.json.damaged-1"))
		if problems := s.Problems(); err != nil || string(kept) != damage || len(problems) != 1 || !strings.Contains(problems[0], "damaged-1") {
			t.Errorf("%q: kept %q (%v), problems %q", damage, kept, err, problems)
		}
	}
}

func TestANewerFormatAndASecondAgentAreRefused(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	if _, _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "another agent") {
		t.Errorf("a second agent: %v", err)
	}
	must(t, s.Close())
	must(t, os.WriteFile(filepath.Join(dir, "state.json"), []byte(`{"format":2,"state":[]}`), 0o600))
	if _, _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "upgrade regent") {
		t.Errorf("a newer format: %v", err)
	}
}

func TestTheWallClockCountsOnlyAcrossABoot(t *testing.T) {
	noon := time.Unix(1e9, 0)
	then := instant{"one", time.Hour, noon}
	for want, now := range map[time.Duration]instant{
		time.Minute:     {"one", time.Hour + time.Minute, noon.Add(1000 * time.Hour)},
		3 * time.Hour:   {"two", time.Minute, noon.Add(3 * time.Hour)},
		2 * time.Minute: {"two", 2 * time.Minute, time.Unix(120, 0)},
	} {
		if got := now.since(then); got != want {
			t.Errorf("%+v: got %v, want %v", now, got, want)
		}
	}
}

func TestWhoAnswersForTheAddressesOutlivesARestart(t *testing.T) {
	dir := t.TempDir()
	s, first := open(t, dir)
	first.Answerers = driver.Answerers{Peers: map[string][]driver.MAC{"b": {"02:00:00:00:00:02"}}, Bystanders: []driver.MAC{"02:00:00:00:00:fe"}}
	must(t, s.Save(first.Write))
	must(t, s.Close())
	if _, second := open(t, dir); !reflect.DeepEqual(second.Answerers, first.Answerers) {
		t.Errorf("%+v came back as %+v", first.Answerers, second.Answerers)
	}
}

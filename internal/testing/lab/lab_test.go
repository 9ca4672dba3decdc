package lab_test

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/testing/lab"
)

const virtual = lab.Virtual4 + "/24"

func ask(t *testing.T, l *lab.Lab, address string) *lab.Client {
	t.Helper()
	client, err := l.Ask(lab.ClientOptions{Address: address, Rate: 500})
	lab.Must(t, err)
	return client
}

func TestClientNamesWhoAnswers(t *testing.T) {
	for _, family := range []lab.Family{lab.IPv4, lab.IPv6} {
		l := lab.Build(t, lab.Options{Family: family, Witness: true})
		for _, box := range l.Members() {
			client := ask(t, l, box.Address(lab.Service))
			lab.Must(t, client.WaitAnswer(box))
			report, err := client.Stop()
			if err != nil || report.Lost != 0 || report.Sent < 2 || !slices.Equal(report.Answerers, []string{box.Name}) {
				t.Errorf("asking %s: %+v, %v", box, report, err)
			}
		}
	}
}

func TestClientSeesAnOutage(t *testing.T) {
	const outage = 200 * time.Millisecond
	l := lab.Build(t, lab.Options{})
	for name, fault := range map[string][2]func() error{
		"pull":       {func() error { return l.A.Pull(lab.Service) }, func() error { return l.A.Plug(lab.Service) }},
		"black hole": {func() error { return l.A.BlackHole(lab.Service) }, func() error { return l.A.Restore(lab.Service) }},
		"death":      {l.A.Die, func() error { return l.A.Restore() }},
		"removal":    {func() error { return l.A.Delete(lab.Service) }, func() error { return l.A.Connect(lab.Service) }},
	} {
		client := ask(t, l, l.A.Address(lab.Service))
		lab.Must(t, fault[0]())
		time.Sleep(outage)
		lab.Must(t, fault[1]())
		lab.Must(t, client.WaitAnswer(l.A))
		if report, err := client.Stop(); err != nil || report.Lost == 0 || report.LongestGap < outage {
			t.Errorf("%s: %+v, %v", name, report, err)
		}
	}
}

func TestClientReportBeginsWhenAnswersFlow(t *testing.T) {
	l := lab.Build(t, lab.Options{})
	lab.Must(t, l.A.BlackHole())
	// The first ARP request is lost, and until the second the client's requests overflow their queue.
	restored := make(chan error, 1)
	time.AfterFunc(500*time.Millisecond, func() { restored <- l.A.Restore() })
	client, err := l.Ask(lab.ClientOptions{Address: l.A.Address(lab.Service)})
	lab.Must(t, errors.Join(err, <-restored))
	lab.Must(t, client.WaitAnswer(l.A))
	if report, err := client.Stop(); err != nil || report.Lost != 0 {
		t.Errorf("%+v, %v; want nothing lost", report, err)
	}
}

func TestDeadBoxHoldsNothing(t *testing.T) {
	l := lab.Build(t, lab.Options{})
	lab.Must(t, errors.Join(l.A.AddAddress(lab.Service, virtual), l.A.Die(), l.B.AddAddress(lab.Service, virtual)))
	lab.Must(t, errors.Join(l.HeldBy(l.B), l.NeverTwoHolders()))
	if has, err := l.A.HasAddress(lab.Virtual4); has || err != nil {
		t.Errorf("the dead box has the address: %v, %v", has, err)
	}
	lab.Must(t, l.A.AddAddress(lab.Service, virtual))
	if l.NeverTwoHolders() == nil {
		t.Error("a box that has died is no longer watched")
	}
}

func TestDiskStallsAndFails(t *testing.T) {
	l := lab.Build(t, lab.Options{FaultyDisks: true})
	sync := func(box *lab.Box) error { return box.Launch("sync", box.ConfigPath) }
	lab.Must(t, errors.Join(l.A.SetDisk(lab.DiskStalls), sync(l.A), l.A.WaitDiskStalled()))
	lab.Must(t, errors.Join(sync(l.B), l.B.WaitExit()))
	if !l.A.Running() {
		t.Fatal("a sync returned from a stalled disk")
	}
	lab.Must(t, errors.Join(l.A.SetDisk(lab.DiskWorks), l.A.WaitExit()))

	l.A.Env = []string{"LC_ALL=C"}
	lab.Must(t, errors.Join(l.A.SetDisk(lab.DiskFails), sync(l.A)))
	if err := l.A.WaitExit(); err == nil || !strings.Contains(l.A.Log(), "Input/output error") {
		t.Errorf("a sync on a failed disk: %v, %q", err, l.A.Log())
	}
	lab.Must(t, errors.Join(l.A.SetDisk(lab.DiskStalls), sync(l.A), l.A.WaitDiskStalled(), l.A.Kill()))
}

// passes tells whether a datagram gets from one box to another.
func passes(t *testing.T, from, to *lab.Box, link string, wait time.Duration) bool {
	t.Helper()
	var receiver net.PacketConn
	lab.Must(t, to.Do(func() (err error) {
		receiver, err = net.ListenPacket("udp", net.JoinHostPort(to.Address(link), "0"))
		return err
	}))
	lab.Must(t, from.Do(func() error {
		sender, err := net.Dial("udp", receiver.LocalAddr().String())
		if err != nil {
			return err
		}
		_, err = sender.Write([]byte{1})
		return errors.Join(err, sender.Close())
	}))
	lab.Must(t, receiver.SetDeadline(time.Now().Add(wait)))
	_, _, err := receiver.ReadFrom(make([]byte, 1))
	lab.Must(t, receiver.Close())
	return err == nil
}

func TestFirewallIsOneWayAndSparesTheRest(t *testing.T) {
	l := lab.Build(t, lab.Options{Witness: true, Family: lab.DualStack})
	lab.Must(t, errors.Join(l.Firewall(l.A, l.B), l.Partition(l.A, l.Client)))
	for _, link := range []string{lab.Service, lab.Heartbeat} {
		if passes(t, l.A, l.B, link, 200*time.Millisecond) {
			t.Errorf("%s: a reaches b", link)
		}
		if !passes(t, l.B, l.A, link, lab.Patience) || !passes(t, l.A, l.Witness, link, lab.Patience) {
			t.Errorf("%s: other traffic is dropped too", link)
		}
	}
	lab.Must(t, ask(t, l, l.A.Address(lab.Service)).WaitAnswer(l.A))
	lab.Must(t, l.Heal())
	if !passes(t, l.A, l.B, lab.Heartbeat, lab.Patience) {
		t.Error("a does not reach b after the heal")
	}
}

func TestBlackHoleTakesOneLinkAndKeepsCarrier(t *testing.T) {
	l := lab.Build(t, lab.Options{ExtraLinks: 10})
	lab.Must(t, l.A.BlackHole("eth1"))
	if passes(t, l.B, l.A, "eth1", 200*time.Millisecond) || !hasCarrier(t, l.A.Namespace, "eth1") {
		t.Error("eth1 passes traffic, or has lost carrier")
	}
	if !passes(t, l.B, l.A, "eth10", lab.Patience) {
		t.Error("eth10 is dropped too")
	}
}

func TestDirectCableIsLostAtBothEnds(t *testing.T) {
	l := lab.Build(t, lab.Options{})
	lab.Must(t, l.A.Pull(lab.Heartbeat))
	if hasCarrier(t, l.A.Namespace, lab.Heartbeat) || hasCarrier(t, l.B.Namespace, lab.Heartbeat) {
		t.Error("one end still has carrier")
	}
}

func TestLateCableIsReportedLate(t *testing.T) {
	l := lab.Build(t, lab.Options{LateCables: true})
	updates, done := make(chan netlink.LinkUpdate, 64), make(chan struct{})
	defer close(done)
	lab.Must(t, l.A.Do(func() error { return netlink.LinkSubscribe(updates, done) }))
	// A starved test can miss the second in which the kernel holds back, so it tries again.
	lab.Eventually(t, "a report that is half a second late", func() bool {
		lab.Must(t, errors.Join(l.A.Plug(lab.Service), l.A.PullLate()))
		pulled := time.Now()
		for update := range updates {
			if update.Attrs().Name == lab.Service && update.Flags&unix.IFF_LOWER_UP == 0 {
				break
			}
		}
		return time.Since(pulled) > time.Second/2
	})
}

func TestWatcherTellsHandoversFromOverlaps(t *testing.T) {
	const rounds = 50
	l := lab.Build(t, lab.Options{Family: lab.DualStack})
	from, to := l.A, l.B
	lab.Must(t, from.AddAddress(lab.Service, virtual))
	for range rounds {
		lab.Must(t, errors.Join(from.AddAddress(lab.Service, virtual), from.RemoveVirtual(), to.AddAddress(lab.Service, virtual)))
		from, to = to, from
	}
	lab.Must(t, l.NeverTwoHolders())
	for range rounds {
		lab.Must(t, errors.Join(to.AddAddress(lab.Service, virtual), from.RemoveVirtual()))
		from, to = to, from
	}
	record, err := l.Watcher.Record()
	if got := len(record.Overlaps(time.Time{})); err != nil || got != rounds || len(record.Moves) != 4*rounds+1 {
		t.Fatalf("%d overlaps in %d moves, %v", got, len(record.Moves), err)
	}
	if l.NeverTwoHolders() == nil || l.HeldBy(from) == nil {
		t.Error("an overlap, or the missing IPv6 address, went unnoticed")
	}
	lab.Must(t, errors.Join(from.AddAddress(lab.Service, lab.Virtual6+"/64"), l.WaitHolder(from), to.AddAddress(lab.Service, virtual)))
	later, err := l.Watcher.Record()
	if overlaps := later.Overlaps(record.Taken); err != nil || len(overlaps) != 1 || !overlaps[0].Ongoing || len(later.Since(record.Taken)) != 2 {
		t.Errorf("overlaps %+v, %v; want one that goes on", overlaps, err)
	}
}

func TestConfigurationsLoad(t *testing.T) {
	l := lab.Build(t, lab.Options{
		Supervisors: 3, Witness: true, Nodes: 1, ExtraLinks: 2, Family: lab.DualStack, RecordHooks: true,
		Settings: []string{lab.TestTimers, "election: {settle: 300ms, immunity: null}"},
	})
	for _, box := range l.Agents() {
		loaded, err := config.Load(box.ConfigPath, config.Overrides{})
		lab.Must(t, err)
		if !loaded.Fleet.Enabled() {
			t.Errorf("%s knows nothing of managed nodes", box)
		}
		got := loaded.Election
		if box.Kind == lab.Supervisor && (got.Settle != 300*time.Millisecond || got.Immunity != 15*time.Second || len(loaded.Required) != 3) {
			t.Errorf("%s: election %+v, required %+v", box, got, loaded.Required)
		}
	}
	if err := l.A.Configure("up_hold"); err == nil {
		t.Error("settings that are no mapping were accepted")
	}
}

func TestFullDiskAndWipe(t *testing.T) {
	l := lab.Build(t, lab.Options{})
	if l.A.FillDisk() == nil {
		t.Fatal("the machine's own disk was filled")
	}
	write := func() error { return os.WriteFile(filepath.Join(l.A.StateDir, "file"), []byte{1}, 0o600) }
	lab.Must(t, errors.Join(l.A.UseSmallDisk(1<<20), l.A.FillDisk()))
	if err := write(); !errors.Is(err, unix.ENOSPC) {
		t.Errorf("writing to a full disk: %v", err)
	}
	lab.Must(t, errors.Join(l.A.FreeDisk(), write(), l.A.Wipe()))
	if left, err := os.ReadDir(l.A.StateDir); err != nil || len(left) > 0 {
		t.Errorf("after a wipe: %v, %v", left, err)
	}
}

func TestKillSparesChildrenAndKillAllDoesNot(t *testing.T) {
	l := lab.Build(t, lab.Options{})
	lab.Must(t, l.A.Launch("sh", "-c", "sleep 600 & echo started; wait"))
	lab.Must(t, errors.Join(l.A.WaitLog("started"), l.A.FreezeAll(), l.A.Thaw(), l.A.Kill()))
	if pids, err := l.A.Processes(); err != nil || len(pids) != 1 || l.A.Running() {
		t.Errorf("after Kill: %v, %v", pids, err)
	}
	lab.Must(t, l.A.KillAll())
	if pids, err := l.A.Processes(); err != nil || len(pids) != 0 {
		t.Errorf("after KillAll: %v, %v", pids, err)
	}
	if logs := l.Logs(5); !strings.Contains(logs, "--- log of a\nstarted") {
		t.Errorf("logs:\n%s", logs)
	}
}

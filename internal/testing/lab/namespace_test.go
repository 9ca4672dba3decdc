package lab_test

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }

func hasCarrier(t *testing.T, n *lab.Namespace, name string) bool {
	t.Helper()
	link, err := n.Link(name)
	lab.Must(t, err)
	return link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0
}

func TestVethCarriesTrafficAndLosesCarrier(t *testing.T) {
	near, far := lab.TestNamespace(t), lab.TestNamespace(t)
	lab.Must(t, near.Veth("eth0", far, "port"))
	lab.Must(t, far.Bridge("br0", "port"))
	lab.Must(t, near.AddAddress("eth0", "192.0.2.1/24"))
	lab.Must(t, far.AddAddress("br0", "192.0.2.2/24"))
	var listener net.Listener
	lab.Must(t, far.Do(func() (err error) {
		listener, err = net.Listen("tcp", "192.0.2.2:80")
		return err
	}))
	lab.Must(t, near.Do(func() error {
		conn, err := net.DialTimeout("tcp", "192.0.2.2:80", lab.Patience)
		if err != nil {
			return err
		}
		return conn.Close()
	}))
	lab.Must(t, listener.Close())
	lab.Must(t, far.SetDown("port"))
	if hasCarrier(t, near, "eth0") {
		t.Error("eth0 has carrier with its far end down")
	}
}

func TestTapCarrier(t *testing.T) {
	n := lab.TestNamespace(t)
	tap, err := n.Tap("eth0")
	lab.Must(t, err)
	for _, want := range []bool{false, true} {
		lab.Must(t, tap.SetCarrier(want))
		if got := hasCarrier(t, n, "eth0"); got != want {
			t.Errorf("carrier is %v, want %v", got, want)
		}
	}
	lab.Must(t, tap.Close())
}

func TestKillProcessesFindsOrphans(t *testing.T) {
	n := lab.TestNamespace(t)
	lab.Must(t, n.Command("sh", "-c", "sleep 600 &").Run())
	pids, err := n.Processes()
	if err != nil || len(pids) != 1 {
		t.Fatalf("processes: %v, %v; want the orphan", pids, err)
	}
	lab.Must(t, n.KillProcesses())
	lab.Eventually(t, "the orphan to be reaped", func() bool { return unix.Kill(pids[0], 0) != nil })
}

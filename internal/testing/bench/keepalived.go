package bench

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

// vrrp is keepalived. The zero value is its defaults.
type vrrp struct {
	// tunedAdvert, if set, is the advert interval of its best configuration.
	tunedAdvert time.Duration
}

func findKeepalived() (string, error) {
	for _, name := range []string{"keepalived", "/usr/sbin/keepalived"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("keepalived is not installed; install it (apt-get install keepalived), or choose only regent's contenders")
}

// config gives the preferred box the higher of two neighbouring priorities. The standby's sets its skew time.
func (v vrrp) config(preferred bool, virtual []netip.Prefix) string {
	link, priority, tuning := lab.Service, 100, ""
	if v.tunedAdvert > 0 {
		link, priority = lab.Heartbeat, 253
		// Without dont_track_primary, a standby whose direct cable loses carrier never takes over.
		tuning = fmt.Sprintf("\tversion 3\n\tdont_track_primary\n\tadvert_int %g\n\ttrack_interface {\n\t\t%s\n\t}\n", v.tunedAdvert.Seconds(), lab.Service)
	}
	if preferred {
		priority++
	}
	var global string
	if len(virtual) > 1 {
		// An advert holds few addresses. By default each is announced five times, and their events overrun netlink.
		var excluded strings.Builder
		for _, prefix := range virtual[1:] {
			fmt.Fprintf(&excluded, "\t\t%s dev %s\n", prefix, lab.Service)
		}
		tuning += "\tgarp_master_repeat 1\n\tgarp_lower_prio_repeat 1\n\tvirtual_ipaddress_excluded {\n" + excluded.String() + "\t}\n"
		global = "global_defs {\n\tvrrp_netlink_monitor_rcv_bufs 16777216\n\tvrrp_netlink_monitor_rcv_bufs_force\n}\n"
	}
	return global + fmt.Sprintf("vrrp_instance lab {\n\tinterface %s\n\tvirtual_router_id 51\n\tpriority %d\n%s"+
		"\tvirtual_ipaddress {\n\t\t%s dev %s\n\t}\n}\n", link, priority, tuning, virtual[0], lab.Service)
}

func (v vrrp) launch(l *arena) error {
	program, err := findKeepalived()
	if err != nil {
		return err
	}
	for _, box := range []*lab.Box{l.B, l.A} {
		in := func(name string) string { return filepath.Join(box.StateDir, name) }
		if err := os.WriteFile(in("keepalived.conf"), []byte(v.config(box == l.B, l.Virtual())), 0o600); err != nil {
			return err
		}
		err := box.Launch(program, "--dont-fork", "--vrrp", "--log-console", "--no-syslog",
			"--use-file", in("keepalived.conf"), "--pid", in("parent.pid"), "--vrrp_pid", in("vrrp.pid"))
		if err != nil {
			return err
		}
	}
	return nil
}

func (vrrp) settled(l *arena) (*lab.Box, error) {
	log := l.A.Log()
	if strings.LastIndex(log, "Entering BACKUP STATE") <= strings.LastIndex(log, "Entering MASTER STATE") {
		return nil, errors.New("keepalived on a is not the backup")
	}
	return l.B, l.HeldBy(l.B)
}

package bench

import (
	"errors"
	"fmt"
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
func (v vrrp) config(preferred bool) string {
	link, priority, tuning := lab.Service, 100, ""
	if v.tunedAdvert > 0 {
		link, priority = lab.Heartbeat, 253
		tuning = fmt.Sprintf("\tversion 3\n\tadvert_int %g\n\ttrack_interface {\n\t\t%s\n\t}\n", v.tunedAdvert.Seconds(), lab.Service)
	}
	if preferred {
		priority++
	}
	return fmt.Sprintf("vrrp_instance lab {\n\tinterface %s\n\tvirtual_router_id 51\n\tpriority %d\n%s"+
		"\tvirtual_ipaddress {\n\t\t%s/24 dev %s\n\t}\n}\n", link, priority, tuning, lab.Virtual4, lab.Service)
}

func (v vrrp) launch(l *lab.Lab) error {
	program, err := findKeepalived()
	if err != nil {
		return err
	}
	for _, box := range []*lab.Box{l.B, l.A} {
		in := func(name string) string { return filepath.Join(box.StateDir, name) }
		if err := os.WriteFile(in("keepalived.conf"), []byte(v.config(box == l.B)), 0o600); err != nil {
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

func (vrrp) settled(l *lab.Lab) (*lab.Box, error) {
	log := l.A.Log()
	if strings.LastIndex(log, "Entering BACKUP STATE") <= strings.LastIndex(log, "Entering MASTER STATE") {
		return nil, errors.New("keepalived on a is not the backup")
	}
	return l.B, l.HeldBy(l.B)
}

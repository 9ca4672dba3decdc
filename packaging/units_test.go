package packaging_test

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// What systemd 239, the oldest that is supported, knows. Look a new entry up in
// systemd's NEWS before adding it: an unknown specifier makes a unit invalid,
// and an unknown directive is ignored.
const (
	oldDirectives = `Description Documentation After Before Wants DefaultDependencies StopWhenUnneeded CollectMode
		StartLimitIntervalSec WantedBy RequiredBy ListenStream Accept MaxConnections RemoveOnStop SocketUser SocketMode
		TriggerLimitIntervalSec Type RemainAfterExit ExecStartPre ExecStart ExecReload ExecStop ExecStopPost Restart
		RestartSec WatchdogSec KillMode Slice Environment StandardInput StandardOutput SyslogIdentifier Nice LimitMEMLOCK
		OOMScoreAdjust User Group UMask AmbientCapabilities CapabilityBoundingSet StateDirectory StateDirectoryMode
		RuntimeDirectory RuntimeDirectoryMode RuntimeDirectoryPreserve NoNewPrivileges ProtectSystem ProtectHome
		ReadWritePaths PrivateTmp PrivateDevices DevicePolicy DeviceAllow ProtectControlGroups ProtectKernelModules
		ProtectKernelTunables RestrictAddressFamilies RestrictNamespaces RestrictRealtime LockPersonality
		MemoryDenyWriteExecute SystemCallArchitectures SystemCallFilter SystemCallErrorNumber`
	oldWords = `%% %i %H %S @system-service CAP_NET_ADMIN CAP_NET_RAW`
	// These are newer, and only add hardening.
	dispensableDirectives = `ProtectClock ProtectHostname ProtectKernelLogs RestrictSUIDSGID`
)

func TestUnitsAskNothingOfANewerSystemd(t *testing.T) {
	known := strings.Fields(oldDirectives + " " + dispensableDirectives + " " + oldWords)
	for _, pattern := range []string{"*.service", "*.socket", "*.target", "examples/*.conf"} {
		files, err := filepath.Glob("../systemd/" + pattern)
		if err != nil || files == nil {
			t.Fatalf("no files match %s: %v", pattern, err)
		}
		for _, file := range files {
			unit := read(t, file)
			for _, line := range regexp.MustCompile(`(?m)^(\w+)=(.*)`).FindAllStringSubmatch(unit, -1) {
				for _, word := range append(regexp.MustCompile(`%.|\B@[\w-]+|CAP_\w+`).FindAllString(line[2], -1), line[1]) {
					if !slices.Contains(known, word) {
						t.Errorf("%s uses %s, which systemd 239 may not know", file, word)
					}
				}
			}
			// An old filter does not know the newer system calls that Go and libc try first.
			if strings.Contains(unit, "SystemCallFilter=") && !strings.Contains(unit, "SystemCallErrorNumber=") {
				t.Errorf("%s would be killed for trying a system call", file)
			}
		}
	}
}

// An instance must be confined, ordered and stopped just as regent.service is.
func TestTheTemplateFollowsTheUnit(t *testing.T) {
	directives := func(file string) []string {
		return regexp.MustCompile(`(?m)^[\w\[].*`).FindAllString(read(t, "../systemd", file), -1)
	}
	template := slices.DeleteFunc(directives("regent@.service"), func(line string) bool {
		return line == "Before=regent-roles.target" || line == "Slice=system.slice"
	})
	for i, line := range template {
		if regexp.MustCompile(`^(ExecStart|ExecReload|ExecStopPost|StateDirectory|RuntimeDirectory)=`).MatchString(line) && !strings.Contains(line, "%i") {
			t.Errorf("all instances share %s", line)
		}
		template[i] = strings.NewReplacer("@%i", "", " --cluster %i", "", " for %i", "").Replace(line)
	}
	if diff := cmp.Diff(directives("regent.service"), template); diff != "" {
		t.Errorf("(-regent.service +regent@.service):\n%s", diff)
	}
}

package packaging_test

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// What systemd 239, the oldest that is supported, knows. Look a new entry up in
// systemd's NEWS before adding it: an unknown specifier makes a unit invalid,
// and an unknown directive is ignored.
const (
	oldDirectives = `Description Documentation After Before Wants DefaultDependencies StopWhenUnneeded CollectMode
		StartLimitIntervalSec WantedBy RequiredBy ListenStream Accept RemoveOnStop SocketUser SocketMode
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
	for _, pattern := range []string{"*.service", "*.socket", "examples/*.conf"} {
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

package config

import (
	"strings"
	"testing"
	"time"
)

func TestMACsInTheUsualSpellings(t *testing.T) {
	b := newBox(t)
	for _, text := range []string{
		"00:00:5e:00:01:0a", "00-00-5E-00-01-0A", "0000.5e00.010a", "0000-5e00-010a", "00005e-00010a",
		"00005e00010a", "0:0:5e:0:1:a", "00 00 5E 00 01 0A",
	} {
		macs := b.load("r.yaml", pair+"takeover: {ignore_macs: ["+text+"]}").Takeover.IgnoreMACs
		if len(macs) != 1 || macs[0].String() != "00:00:5e:00:01:0a" {
			t.Errorf("%s is read as %v", text, macs)
		}
	}
	for _, text := range []string{
		"", "00:00:5e:00:01", "00:00:5e:00:01:0a:0b", "000:0:5e:00:01:0a", "00:00:5g:00:01:0a", "192.0.2.1",
		"ff:ff:ff:ff:ff:ff", "00:00:00:00:00:00",
	} {
		got := b.lines(b.examine("r.yaml", pair+"takeover: {ignore_macs: ['"+text+"']}").Faults)
		if !strings.HasPrefix(got, "r.yaml:7: takeover.ignore_macs[0]:") || !strings.Contains(got, "MAC address") {
			t.Errorf("%q draws %q", text, got)
		}
	}
}

func TestAnnouncementsAreSlowOrOff(t *testing.T) {
	b := newBox(t)
	for text, want := range map[string]time.Duration{"0s": 0, "0": 0, "never": 0, "2 min": 2 * time.Minute} {
		if got := b.load("r.yaml", pair+"announce: {refresh: "+text+"}").Announce.Refresh; got != want {
			t.Errorf("%s is read as %s", text, got)
		}
	}
	if got := b.lines(b.examine("r.yaml", pair+"announce: {refresh: 1ms}").Faults); !strings.Contains(got, "too short") {
		t.Errorf("1ms draws %q", got)
	}
}

func TestQuorumClusterIsWarnedOfAnUnboundedStop(t *testing.T) {
	b := newBox(t)
	const quorum = pair + "witnesses: [{name: w, addresses: 127.0.0.9}]\n"
	for file, want := range map[string]bool{
		quorum + "units: [frr]":                                 true,
		quorum + "hooks: {on_standby: 'true'}":                  true,
		quorum + "units: [frr]\ntakeover: {stop_within: 5s}":    false,
		quorum + "units: [frr]\ntakeover: {fence: [/bin/true]}": false,
		quorum:                false,
		pair + "units: [frr]": false,
	} {
		got := b.lines(b.load("r.yaml", file).Warnings)
		if strings.Contains(got, "set takeover.stop_within") != want || strings.Contains(got, "no effect") {
			t.Errorf("%s\ndraws %s", file, got)
		}
	}
}

func TestBoxTimeoutMustFitTheOtherTimers(t *testing.T) {
	b := newBox(t)
	for file, want := range map[string]string{
		pair + "heartbeat: {box_timeout: 300ms}":                                               "no shorter than heartbeat.timeout",
		pair + "heartbeat: {box_timeout: 1ms}":                                                 "too short",
		pair + "heartbeat: {box_timeout: 25ms}":                                                "set heartbeat.interval to at most 12ms",
		pair + "heartbeat: {box_timeout: 200ms}\nwitnesses: [{name: w, addresses: 127.0.0.9}]": "no effect in quorum mode",
		pair + "heartbeat: {box_timeout: 25ms, interval: 10ms}":                                "",
		pair + "heartbeat: {box_timeout: off}":                                                 "",
	} {
		report := b.examine("r.yaml", file)
		got := b.lines(append(report.Warnings, report.Faults...))
		if !strings.Contains(got, want) || strings.Contains(got, "box_timeout") != (want != "") {
			t.Errorf("%s\ndraws %s", file, got)
		}
	}
}

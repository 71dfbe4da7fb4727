package testbed

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// tick is USER_HZ, the unit of times in /proc.
const tick = 10 * time.Millisecond

// CPU returns the user and system time of a process and its living children.
func CPU(pid int) (total time.Duration, err error) {
	paths, _ := filepath.Glob("/proc/[0-9]*/stat") // the pattern is sound
	own, found := fmt.Sprintf("/proc/%d/stat", pid), false
	for _, path := range paths {
		stat, err := os.ReadFile(path)
		if err != nil {
			continue // it has ended
		}
		// The fields after the command's name, which may hold spaces; see proc_pid_stat(5).
		const parent, user, system = 1, 11, 12
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if len(fields) > system && (path == own || fields[parent] == strconv.Itoa(pid)) {
			total, found = total+ticks(fields[user], fields[system]), true
		}
	}
	if !found {
		return 0, fmt.Errorf("process %d has ended", pid)
	}
	return total, nil
}

// MachineTime returns the CPU time that has passed on all cores, and how much of it the hypervisor took.
func MachineTime() (all, stolen time.Duration, err error) {
	stat, err := os.ReadFile("/proc/stat")
	const steal = 8
	fields := strings.Fields(string(stat))
	if err != nil || len(fields) <= steal {
		return 0, 0, fmt.Errorf("/proc/stat is unreadable: %w", err)
	}
	return ticks(fields[1 : steal+1]...), ticks(fields[steal]), nil
}

func ticks(fields ...string) (sum time.Duration) {
	for _, field := range fields {
		n, _ := strconv.ParseInt(field, 10, 64) // the kernel writes numbers
		sum += time.Duration(n) * tick
	}
	return sum
}

// Memory is a process's use of it, in octets.
type Memory struct {
	Resident  int64 // with the mapped pages of its files
	Anonymous int64 // without them
	Peak      int64 // of Resident
}

// Memory returns that of the running process.
func (g *Gateway) Memory() (m Memory, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.PID()))
	for name, field := range map[string]*int64{"VmRSS:": &m.Resident, "RssAnon:": &m.Anonymous, "VmHWM:": &m.Peak} {
		if _, rest, _ := strings.Cut(string(status), name); err == nil {
			_, err = fmt.Sscan(rest, field)
			*field <<= 10
		}
	}
	return m, err
}

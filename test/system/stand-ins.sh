# All that the commands of the docs find replaced on a machine of the lab. Everything else is the real command.

# The shell is root's already.
sudo() { "$@"; }

# These limits belong to the whole machine, not to a network namespace. So the file is only checked.
sysctl() { [[ $1 == -p ]] && ! grep -Ev '^net\.core\.[rw]mem_max = [0-9]+$' "$2"; }

# No sshd runs: scp -p FILE… root@IP: copies into that machine's home.
scp() {
  local target=${*: -1}
  [[ $1 == -p && $target =~ ^root@([0-9.]+):$ ]]
  cp -p "${@:2:$#-2}" "$OWN/../${BASH_REMATCH[1]}/home"
}

# The lab has no way to a registry, so the package gets the checkout's build and node_modules.
# test/long/process/package.test.ts packs and installs for real.
npm() {
  local home=/usr/local/lib/node_modules/idps
  case "$1 ${2-}" in
    "ci ") ;;
    "pack ") tar -cf "idps-$(node -p 'require("./package.json").version').tgz" -C "$OWN/checkout" package.json dist ;;
    "install -g")
      rm -rf $home/dist
      tar -xf "$3" -C $home
      chmod -R a+rX $home/dist $home/package.json
      chmod +x $home/dist/cli/main.js
      ln -sf $home/dist/cli/main.js /usr/local/bin/idps
      ;;
    *) return 1 ;;
  esac
}

# The value of a line of the unit, or else systemd's default.
setting() { sed -n "s/^$1=//p" /etc/systemd/system/idps.service | grep . || echo "${2-}"; }

# Runs ExecStart as User, with no sandbox, for as long as the Restart and StartLimit lines say.
supervise() {
  local user=$(setting User) starts=() status
  while [[ ! -e $OWN/stopping ]]; do
    starts=("$SECONDS" "${starts[@]}")
    local oldest=${starts[$(setting StartLimitBurst 5)]-}
    if [[ $oldest ]] && ((SECONDS - oldest < $(setting StartLimitIntervalSec 10))); then break; fi
    env $(setting Environment) setpriv --reuid "$user" --regid "$user" --clear-groups --no-new-privs $(setting ExecStart) &
    echo $! >"$OWN/pid"
    [[ ! -e $OWN/stopping ]] || kill $!
    wait $! && status=0 || status=$?
    rm "$OWN/pid"
    echo "exited with $status"
    [[ -e $OWN/stopping || " $(setting RestartPreventExitStatus) " == *" $status "* ]] && break
    case "$(setting Restart no) $status" in "no "* | "on-failure 0") break ;; esac
    sleep "$(setting RestartSec 0.1)"
  done
  rm "$OWN/active"
}

# No systemd runs: it needs control groups, which no namespace keeps apart from the machine's.
systemctl() {
  case "$*" in
    "enable --now idps" | "start idps")
      [[ ! -e $OWN/active ]] || return 0
      rm -f "$OWN/stopping"
      touch "$OWN/active"
      supervise </dev/null >>"$OWN/journal" 2>&1 &
      ;;
    "stop idps")
      touch "$OWN/stopping"
      [[ ! -e $OWN/pid ]] || kill "$(<"$OWN/pid")" || true
      for _ in {1..600}; do
        [[ -e $OWN/active ]] || return 0
        sleep 0.05
      done
      return 1
      ;;
    "is-active idps") if [[ -e $OWN/active ]]; then echo active; else echo inactive; fi ;;
    daemon-reload) ;;
    *) return 1 ;;
  esac
}

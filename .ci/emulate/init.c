// The first process of the emulated machine: runs /program with the arguments and environment
// that the kernel passed on, prints how it ended, and switches the machine off.

#include <stdio.h>
#include <sys/reboot.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

int main(int argc, char **argv) {
    (void)argc;
    int status = -1;
    if (fork() == 0) {
        execv("/program", argv);
        _exit(127);
    }
    wait(&status);
    printf("\nguest status: %d.\n", status);
    fflush(stdout);
    tcdrain(STDOUT_FILENO);
    return reboot(RB_POWER_OFF);
}

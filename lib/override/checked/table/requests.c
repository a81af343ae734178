#include "override/checked/table/requests.h"

#include <fcntl.h>
#include <net/if.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>

// The kernel's struct termios, which is shorter than libc's.
typedef char kernel_termios[36];
// A driver may give the same number another meaning, so these are the ones that none does.
static const struct {
  uint8_t call; // enum use
  uint32_t request;
  struct parameter parameter;
} requests[] = {
    {USE_IOCTL, FIONREAD, OUT(int)},
    {USE_IOCTL, FIONBIO, IN(int)},
    {USE_IOCTL, FIOASYNC, IN(int)},
    {USE_IOCTL, TIOCOUTQ, OUT(int)},
    {USE_IOCTL, TIOCGPGRP, OUT(pid_t)},
    {USE_IOCTL, TIOCSPGRP, IN(pid_t)},
    {USE_IOCTL, TIOCGWINSZ, OUT(struct winsize)},
    {USE_IOCTL, TIOCSWINSZ, IN(struct winsize)},
    {USE_IOCTL, 0x5401 /* TCGETS */, OUT(kernel_termios)},
    {USE_IOCTL, SIOCGIFCONF, IN(struct ifconf)},
    {USE_IOCTL, SIOCGIFADDR, IN(struct ifreq)},
    {USE_IOCTL, SIOCGIFFLAGS, IN(struct ifreq)},
    {USE_IOCTL, SIOCSIFFLAGS, IN(struct ifreq)},
    {USE_IOCTL, SIOCGIFHWADDR, IN(struct ifreq)},
    {USE_IOCTL, SIOCGIFINDEX, IN(struct ifreq)},
    {USE_IOCTL, SIOCGIFMTU, IN(struct ifreq)},
    {USE_FCNTL, F_GETLK, IN(struct flock)},
    {USE_FCNTL, F_SETLK, IN(struct flock)},
    {USE_FCNTL, F_SETLKW, IN(struct flock)},
    {USE_FCNTL, F_OFD_GETLK, IN(struct flock)},
    {USE_FCNTL, F_OFD_SETLK, IN(struct flock)},
    {USE_FCNTL, F_OFD_SETLKW, IN(struct flock)},
    {USE_FCNTL, F_GETOWN_EX, OUT(struct f_owner_ex)},
    {USE_FCNTL, F_SETOWN_EX, IN(struct f_owner_ex)},
    {USE_PRCTL, PR_SET_NAME, OPAQUE()},
    {USE_PRCTL, PR_GET_NAME, OUT(char[16])},
    {USE_PRCTL, PR_GET_PDEATHSIG, OUT(int)},
    {USE_PRCTL, PR_GET_CHILD_SUBREAPER, OUT(int)},
    {USE_EPOLL_CTL, EPOLL_CTL_ADD, IN(struct epoll_event)},
    {USE_EPOLL_CTL, EPOLL_CTL_MOD, IN(struct epoll_event)},
};

struct parameter parameter_resolved(const struct call *call, struct parameter parameter) {
  if (likely(parameter.use < USE_IOCTL)) return parameter;
  uint32_t request = (uint32_t)call->given[parameter.count_in - 1];
  for (size_t i = 0; i < COUNT_OF(requests); i++)
    if (requests[i].call == parameter.use && requests[i].request == request)
      return requests[i].parameter;
  // Many an ioctl's number holds a wrong size, so that counts for nothing until a call has failed.
  if (parameter.use == USE_IOCTL)
    return (struct parameter){.use = USE_MAYBE, .unit = (uint16_t)_IOC_SIZE(request)};
  return (struct parameter){.use = parameter.use == USE_FCNTL ? USE_MAYBE : USE_NONE};
}

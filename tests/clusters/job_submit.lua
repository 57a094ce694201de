-- The rules of the site. Each is in force while a file of its name is beside slurm.conf.
local function in_force(rule)
  local file = io.open("@DIR@/" .. rule)
  return file ~= nil and file:close()
end

function slurm_job_submit(job, partitions, user)
  if in_force("submit-limit") then
    slurm.log_user("QOSMaxSubmitJobPerUserLimit")
    return slurm.ESLURM_ACCOUNTING_POLICY
  end
  if in_force("no-memory-per-node") and job.min_mem_per_node ~= nil then
    slurm.log_user("This site takes no --mem.")
    return slurm.ERROR
  end
  return slurm.SUCCESS
end

function slurm_job_modify(job, record, partitions, user)
  return slurm.SUCCESS
end
